//! Generates the parser of specs and equations.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    lalrpop::Configuration::new().set_in_dir("src").emit_rerun_directives(true).process()
}
