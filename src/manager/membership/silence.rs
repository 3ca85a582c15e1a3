//! What becomes of routers that are not heard: each alone is unreachable and later down, but when
//! many fall silent together the manager suspects itself, and none loses its share.

use super::presence::Presence;
use crate::manager::{Change, Hold, Manager, Member, Standing};
use crate::model::{Name, Timestamp};

impl Manager {
    /// Lets time pass, and returns the routers whose standing fell. Call it several times within
    /// each heartbeat interval: a longer gap is taken for a stall of the manager itself.
    pub(crate) fn tick(&mut self, now: Timestamp) -> Vec<(Name, Standing)> {
        let gap = now.since(std::mem::replace(&mut self.presences.last_tick, now));
        if gap > self.settings.heartbeat_interval() {
            for presence in self.presences.routers.values_mut() {
                presence.silent_since = now.min(presence.silent_since + gap);
            }
        }
        self.start_generation_if_old_copy(now);
        self.correct_prices(now);
        if self.mass_silence().is_some() {
            self.presences.last_mass_silence = Some(now);
        }
        // After a partition routers come back one by one, so the last ones get a new grace.
        let is_in_doubt = |at| now.since(at) < self.settings.down_after;
        let may_go_down = !self.presences.last_mass_silence.is_some_and(is_in_doubt);

        let mut demoted = Vec::new();
        for (router, member, presence) in self.members_with_presence() {
            let standing = match now.since(presence.silent_since) {
                silence if silence >= self.settings.down_after && may_go_down => Standing::Down,
                silence if silence >= self.settings.unreachable_after => Standing::Unreachable,
                _ => Standing::Up,
            };
            if standing > member.standing {
                demoted.push((router.clone(), standing));
            }
        }
        for (router, standing) in &demoted {
            self.record(Change::Standing { router: router.to_string(), standing: *standing }, now);
        }
        if !demoted.is_empty() {
            self.forget_removed_routers(now);
        }
        demoted
    }

    fn members_with_presence(&self) -> impl Iterator<Item = (&Name, &Member, &Presence)> {
        let members = self.state.members.iter().zip(self.presences.routers.values());
        members.map(|((router, member), presence)| (router, member, presence))
    }

    /// Routers that are drained or down are not missed.
    pub(crate) fn mass_silence(&self) -> Option<Hold> {
        // Routers that are cut off together were last heard up to a heartbeat apart. So this is how
        // long the last has been silent when the first becomes unreachable.
        let threshold = 2 * self.settings.heartbeat_interval();
        let (mut silent, mut routers) = (0, 0);
        for (router, member, presence) in self.members_with_presence() {
            if member.standing != Standing::Down && !self.state.steering.drained.contains(router) {
                let silence = self.presences.last_tick.since(presence.silent_since);
                silent += usize::from(member.standing != Standing::Up || silence >= threshold);
                routers += 1;
            }
        }
        self.settings.guards.check_silence(silent, routers)
    }

    /// How operators see a router: down once it has been silent for that long, even while a mass
    /// silence saves it its share.
    pub(crate) fn standing_by_silence(&self, router: &str, member: &Member) -> Standing {
        let silence = self.presences.last_tick.since(self.presences.routers[router].silent_since);
        let is_overdue =
            member.standing == Standing::Unreachable && silence >= self.settings.down_after;
        if is_overdue { Standing::Down } else { member.standing }
    }

    /// The changes that put down the routers which only a mass silence has spared.
    pub(crate) fn overdue_routers(&self) -> Vec<Change> {
        let is_overdue = |(router, member): &(&Name, &Member)| {
            self.standing_by_silence(router, member) != member.standing
        };
        let down = |(router, _): (&Name, _)| Change::Standing {
            router: router.to_string(),
            standing: Standing::Down,
        };
        self.state.members.iter().filter(is_overdue).map(down).collect()
    }
}
