//! When one router is told its tolls.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use crate::manager::Prices;
use crate::model::{Feedback, Version};
use crate::wire::{Encoded, tolls_message};

/// A message of tolls is about as large as so many of news, and is so much rarer.
const NEWS_INTERVALS: u32 = 20;

pub(super) struct TollSender {
    prices: watch::Receiver<Option<Arc<Prices>>>,
    /// The table that the router has.
    held: Option<Version>,
    earliest: Instant,
}

impl TollSender {
    pub(super) fn new(
        mut prices: watch::Receiver<Option<Arc<Prices>>>,
        held: Option<Version>,
    ) -> Self {
        prices.mark_changed();
        Self { prices, held, earliest: Instant::now() }
    }

    pub(super) fn hear(&mut self, feedback: &Feedback) {
        if let Feedback::Ack(version) = *feedback {
            (self.held, self.earliest) = (Some(version), Instant::now());
            self.prices.mark_changed();
        }
    }

    /// Waits for a change of the prices. They make a message if they are for the router's table.
    pub(super) async fn next(&mut self, router: &str, news_interval: Duration) -> Option<Encoded> {
        if Instant::now() < self.earliest {
            sleep_until(self.earliest).await;
        }
        if self.prices.changed().await.is_err() {
            return std::future::pending().await;
        }
        let prices = self.prices.borrow_and_update().clone();
        let tolls = prices.filter(|it| Some(it.version()) == self.held)?.tolls_for(router)?;
        self.earliest = Instant::now() + news_interval * NEWS_INTERVALS;
        Some(tolls_message(tolls))
    }
}
