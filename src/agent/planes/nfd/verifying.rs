//! Checks Data against the trust anchor, with certificates from the network.

use std::time::Duration;

use super::codec::{Data, Interest, Name};
use super::state::Nfd;
use super::trust::Distrust;

const CERTIFICATE_WAIT: Duration = Duration::from_secs(1);

impl Nfd {
    pub(super) async fn verify(&self, data: &Data) -> Result<(), Distrust> {
        let checked = self.trust.check(data, |locator| self.fetch_certificate(locator)).await;
        self.node.metrics.packets_distrusted.inc_by(checked.is_err().into());
        checked
    }

    /// Afterwards its signer is not unknown, whether or not it can be trusted.
    pub(super) async fn look_up_signer(&self, data: &Data) {
        drop(self.trust.check(data, |locator| self.fetch_certificate(locator)).await);
    }

    async fn fetch_certificate(&self, locator: Name) -> Option<Data> {
        let interest = Interest { can_be_prefix: true, ..Interest::new(locator, CERTIFICATE_WAIT) };
        Some(self.connection()?.ask_by_any_route(&interest).await.ok()?.1)
    }
}
