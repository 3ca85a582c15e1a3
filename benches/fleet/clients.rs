//! Routers that are the library's own client, each with a connection of its own.

use std::sync::Arc;
use std::time::{Duration, Instant};

use icn_manager::{ClientConfig, RouterClient};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use tokio::task::JoinSet;

use crate::server::PUBLISHERS;

pub const COUNTS_PER_REPORT: usize = 100;

/// One of so many contents, by Zipf's law with an exponent of 0.8.
pub fn draw_content(contents: usize, rng: &mut ChaCha8Rng) -> String {
    let rank = (1.0 + rng.random::<f64>() * ((contents as f64).powf(0.2) - 1.0)).powi(5) as usize;
    format!("/pub{}/item{rank}", rank % PUBLISHERS)
}

pub struct Fleet {
    pub routers: Vec<Arc<RouterClient>>,
    /// Each router reports its own in turn.
    reports: Vec<Arc<[Vec<String>; 4]>>,
}

impl Fleet {
    pub async fn join(configs: impl Iterator<Item = ClientConfig>, contents: usize) -> Self {
        let start = |config| Arc::new(RouterClient::start(config).unwrap());
        let routers: Vec<_> = configs.map(start).collect();
        let started = Instant::now();
        while let Some(error) = routers.iter().find_map(|router| router.connection_error()) {
            assert!(started.elapsed().as_secs() < 120, "{error}");
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        let rng = &mut ChaCha8Rng::seed_from_u64(2);
        let mut report = || (0..COUNTS_PER_REPORT).map(|_| draw_content(contents, rng)).collect();
        let reports = routers.iter().map(|_| [(); 4].map(|()| report()).into()).collect();
        Self { routers, reports }
    }

    /// Every router sends so many reports, one after another. Returns the reports per second.
    pub async fn report(&self, rounds: usize) -> f64 {
        let started = Instant::now();
        let run = |(router, reports): (Arc<RouterClient>, Arc<[Vec<String>; 4]>)| async move {
            for report in reports.iter().cycle().take(rounds) {
                report.iter().for_each(|content| router.count(content, 1));
                router.flush().await;
            }
        };
        let routers = self.routers.iter().cloned().zip(self.reports.iter().cloned());
        routers.map(run).collect::<JoinSet<_>>().join_all().await;
        (rounds * self.routers.len()) as f64 / started.elapsed().as_secs_f64()
    }
}

pub fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}
