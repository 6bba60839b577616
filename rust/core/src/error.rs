//! The error of every fallible call.

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error(pub String);

pub type Result<T> = std::result::Result<T, Error>;

pub(crate) const IMPOSSIBLE: &str = "the survey has probability zero at these parameters";

/// An error with this message unless the condition holds.
pub fn require(condition: bool, message: &str) -> Result<()> {
    if condition {
        Ok(())
    } else {
        Err(Error(message.to_owned()))
    }
}

/// The item with this name, or an error that says what `kind` of thing was asked for.
pub fn named<T: Copy>(items: &[(&str, T)], kind: &str, name: &str) -> Result<T> {
    let found = items.iter().find(|item| item.0 == name).map(|item| item.1);
    found.ok_or_else(|| Error(format!("there is no {kind} {name:?}")))
}
