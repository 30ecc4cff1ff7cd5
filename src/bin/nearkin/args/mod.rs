//! Groups of options that several commands share.

mod input;
mod memory;
mod settings;

pub use input::InputArgs;
pub use memory::MemoryArgs;
pub use settings::SettingsArgs;

/// Applies a builder's method if its option was given.
pub fn with<B, T>(builder: B, option: Option<T>, set: impl FnOnce(B, T) -> B) -> B {
    match option {
        Some(value) => set(builder, value),
        None => builder,
    }
}
