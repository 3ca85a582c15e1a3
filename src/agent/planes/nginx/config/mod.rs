//! The `[nginx]` section of the agent's configuration, and the configuration that it gives nginx.

mod age;
mod include;
mod origins;
mod settings;

pub(crate) use self::include::include;
pub(super) use self::include::{Inner, PASS_LOCATION, PEER_LOCATION};
pub(super) use self::origins::{Address, Origin, Origins, Resource, as_sent};
pub(crate) use self::origins::{RawOrigin, key_rules};
#[cfg(test)]
pub(super) use self::settings::tests::config;
pub(crate) use self::settings::{Config, RawConfig};
