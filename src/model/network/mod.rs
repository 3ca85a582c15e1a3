//! Routers, the links between them, and the paths that requests take.

mod centrality;
mod diameter;
mod loads;
mod neighbourhood;
mod routes;
mod topology;
mod traffic;
mod view;

pub use self::centrality::Centrality;
pub use self::loads::Load;
pub(crate) use self::loads::{LoadSummary, arc, exceeds};
pub(crate) use self::neighbourhood::{MAX_NEIGHBOURHOOD, Neighbourhood};
pub(crate) use self::routes::{
    Cell, ROW_PADDING, Routes, Rows, SMALL_NETWORK, TIE, Table as DistanceTable,
};
pub use self::topology::{Link, Topology};
pub use self::traffic::BusiestLink;
pub(crate) use self::traffic::{LinkLoads, Traffic};
pub(crate) use self::view::View;
