//! The data planes, one folder each, behind the trait [`DataPlane`].

mod nfd;
pub(super) mod nginx;
mod plane;

use std::sync::Arc;

use anyhow::{Context, Result, bail};

#[cfg(any(test, fuzzing))]
pub(crate) use self::nfd::fuzz as ndn_fuzz;
pub(super) use self::plane::{CommonConfig, DataPlane, Serving};
use super::node::Node;

/// Makes [`PlaneConfig`] from a list of sections, each with the plane that it configures.
macro_rules! planes {
    ($($section:literal => $module:ident::$plane:ident),+ $(,)?) => {
        /// The checked section of whichever plane a configuration has.
        #[derive(Debug, Clone)]
        #[allow(clippy::large_enum_variant, reason = "there is one per agent")]
        pub(super) enum PlaneConfig {
            $($plane(<$module::$plane as DataPlane>::Config)),+
        }

        impl PlaneConfig {
            pub(super) const SECTIONS: &[&str] = &[$($section),+];

            /// Reads the one section of `file` that configures a plane.
            pub(super) fn read(file: &config::Config, common: CommonConfig) -> Result<Self> {
                match sections_in(file)[..] {
                    $([$section] => {
                        let section = file.get::<config::Value>($section)?.try_deserialize();
                        let section = section.context(concat!("in [", $section, "]"))?;
                        $module::$plane::configure(section, common).map(Self::$plane)
                    })+
                    _ => bail!(
                        "there must be either an [{}] section",
                        Self::SECTIONS.join("] or an [")
                    ),
                }
            }

            pub(super) fn check(&self) -> Result<()> {
                match self {
                    $(Self::$plane(config) => $module::$plane::check(config)),+
                }
            }

            pub(super) fn open(&self, node: Arc<Node>) -> Result<Arc<dyn DataPlane>> {
                Ok(match self {
                    $(Self::$plane(config) => Arc::new($module::$plane::open(config, node)?)),+
                })
            }
        }
    };
}

planes! {
    "nginx" => nginx::Nginx,
    "nfd" => nfd::Nfd,
}

/// The planes' sections that a configuration has.
pub(super) fn sections_in(file: &config::Config) -> Vec<&'static str> {
    let is_there = |section: &&str| file.get::<config::Value>(section).is_ok();
    PlaneConfig::SECTIONS.iter().copied().filter(is_there).collect()
}
