//! What doctests do not check of the manual.

use std::fs;
use std::path::Path;

use crate::testing::blocks_of;

#[test]
fn no_example_has_a_line_that_only_rustdoc_hides() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut examples = 0;
    for page in pages.chain([root.join("README.md")]) {
        for example in blocks_of(&fs::read_to_string(&page).unwrap(), "rust") {
            let is_hidden = |line: &str| line.split_whitespace().next() == Some("#");
            assert!(!example.lines().any(is_hidden), "{}:\n{example}", page.display());
            examples += 1;
        }
    }
    assert!(examples > 10);
}

#[cfg(feature = "macros")]
mod tutorial {
    use std::cell::RefCell;

    thread_local!(static PRINTED: RefCell<String> = RefCell::default());

    macro_rules! println {
        ($($text:tt)*) => {
            PRINTED.with_borrow_mut(|printed| *printed += &(format!($($text)*) + "\n"))
        };
    }

    include!("../../examples/tutorial.rs");

    const PAGE: &str = include_str!("../../docs/tutorial-rust.md");

    #[test]
    fn the_page_shows_the_whole_program() {
        let program = include_str!("../../examples/tutorial.rs").replace("\r\n", "\n");
        let (_comment, code) = program.split_once("\n\n").unwrap();
        assert_eq!(super::blocks_of(PAGE, "rust").join("\n"), code);
    }

    #[test]
    fn the_page_shows_what_it_prints() {
        main().unwrap();
        assert_eq!(PRINTED.take(), super::blocks_of(PAGE, "text").concat());
    }
}
