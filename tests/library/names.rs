//! Names and stored text, as people type and save them.

use einsumc::{ErrorKind, Isa, Objective, Optimize, Options, Path, Plan, Precision, Stage};

#[test]
fn every_kind_of_name_takes_the_same_spellings() {
    assert_eq!(" AVX-512 ".parse::<Isa>().unwrap(), Isa::Avx512);
    assert_eq!("RandomGreedy".parse::<Optimize>().unwrap(), Optimize::RandomGreedy);
    assert_eq!("left_to_right".parse::<Optimize>().unwrap(), Optimize::LeftToRight);
    assert_eq!("FLOPS".parse::<Objective>().unwrap(), Objective::Flops);
    assert_eq!("Highest\n".parse::<Precision>().unwrap(), Precision::Highest);
    assert_eq!("float32".parse::<Precision>().unwrap(), Precision::Highest);
    assert_eq!("bfloat16_3x".parse::<Precision>().unwrap(), Precision::Default);
    assert_eq!("IR".parse::<Stage>().unwrap(), Stage::Ir);

    let error = "neon".parse::<Isa>().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Option);
    assert_eq!(
        error.to_string(),
        "unknown instruction set 'neon'; expected one of interpret, portable, avx2, avx512"
    );
}

#[test]
fn stored_text_opens_after_a_windows_editor_saved_it() {
    let resaved = |text: &str| format!("\u{feff}{text}\n").replace('\n', "\r\n");
    let (operands, options) = ([[1.0, 2.0], [3.0, 4.0]], Options::new());
    let plan = Plan::cached("i,i->", operands, &options).unwrap();

    let ir = resaved(&format!("# A dot product.\n{}", plan.text(Stage::Ir).unwrap()));
    let result = Plan::from_ir(&ir, &options).unwrap().run(operands).unwrap();
    assert_eq!(result.to_scalar::<f64>().unwrap(), 11.0);

    let path = plan.path().unwrap();
    assert_eq!(&Path::from_json(&resaved(&path.to_json().replace(',', ",\n"))).unwrap(), path);
}
