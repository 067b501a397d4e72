//! What all options share.

use std::str::FromStr;

use strum::VariantNames;

/// Settings that make no sense. The message names the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidOption(pub(crate) String);

pub(crate) fn require(holds: bool, rule: &str) -> Result<(), InvalidOption> {
    if holds { Ok(()) } else { Err(InvalidOption(rule.into())) }
}

/// An enum that a setting names. Private ones derive strum's traits, which in a public one would tie our API to theirs.
pub trait Choice: Sized {
    fn names() -> Vec<String>;

    fn named(name: &str) -> Option<Self>;
}

impl<T: FromStr + VariantNames> Choice for T {
    fn names() -> Vec<String> {
        T::VARIANTS.iter().map(|&name| name.into()).collect()
    }

    fn named(name: &str) -> Option<T> {
        name.parse().ok()
    }
}

/// Makes a public enum a `Choice`, by the names that it displays. It does not compile if a variant is left out.
macro_rules! choices {
    ($kind:ty: $($(#[$condition:meta])* $variant:ident),+) => {
        impl $kind {
            pub(crate) const ALL: &[$kind] = &[$($(#[$condition])* <$kind>::$variant),+];
        }

        const _: fn($kind) = |choice| match choice { $($(#[$condition])* <$kind>::$variant => {}),+ };

        impl $crate::model::option::Choice for $kind {
            fn names() -> Vec<String> {
                Self::ALL.iter().map(Self::to_string).collect()
            }

            fn named(name: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|choice| choice.to_string().eq_ignore_ascii_case(name))
            }
        }
    };
}

pub(crate) use choices;
