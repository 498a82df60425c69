//! Checked views, and the execution of compiled programs.
