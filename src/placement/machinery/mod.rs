//! What the algorithms share: the task that they are given, compact distances, a placement under
//! construction, and the savings and costs of single replicas.

mod change_cost;
mod distances;
mod exchange;
mod fit;
mod partial;
mod quick;
mod savings;
mod steady_state;
mod task;

pub(crate) use self::change_cost::ChangeCost;
pub(crate) use self::distances::{Distances, Service, kernel};
pub(crate) use self::exchange::Exchange;
pub(crate) use self::fit::{fit_to_limits, keep_previous};
pub(crate) use self::partial::{Allowance, PartialPlacement};
pub(crate) use self::quick::{FILLED_QUICKLY, fill_quickly};
pub(crate) use self::savings::{Saving, Savings};
pub(crate) use self::steady_state::steady_state;
pub(crate) use self::task::{Control, Draft, Progress, Ranked, Sharing, Task};
