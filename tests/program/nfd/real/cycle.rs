//! Routes that lead in a circle.

use std::time::{Duration, Instant};

use super::line::{CORE, EDGE, Line, VIDEO};
use crate::nfd::ndn::codec::{Frame, Interest, reason};
use crate::nfd::ndn::face::{Answer, Face};
use crate::nfd::ndn::link::{Link, traffic};
use crate::nfd::ndn::process::wait_until;

/// Longer than a forwarder takes a returning Interest for a hasty retransmission, which hides a loop.
const DELAY: Duration = Duration::from_millis(15);
const LIFETIME_MS: u64 = 1000;

/// Passes on each frame after a delay, until the deadline.
fn carry(mut from: Face, mut to: Face, deadline: Instant) {
    while let Some(frame) = from.receive(deadline) {
        std::thread::sleep(DELAY);
        to.send(&frame);
    }
}

/// The answer to one Interest at the edge, and the Interests on links until well after its end.
fn send_round(line: &Line, name: &str) -> (Answer, u64) {
    let before = traffic(&line.nfds, &["out"]);
    let interest = Interest { lifetime_ms: Some(LIFETIME_MS), ..Interest::new(name) };
    let answer = line.nfds[EDGE].ask(&interest);
    (answer, (traffic(&line.nfds, &["out"]) - before).interests)
}

/// The same, where an application closes the circle as a slow link would. It counts the laps.
fn send_round_slowly(line: &Line, prefix: &str) -> (Answer, usize) {
    let (mut exit, mut entry) = (line.nfds[CORE].face(), line.nfds[EDGE].face());
    exit.register(prefix);
    wait_until("the circle is closed", || !line.nfds[CORE].next_hops(prefix).is_empty());
    let interest =
        Interest { lifetime_ms: Some(LIFETIME_MS), ..Interest::new(format!("{prefix}/x")) };
    let deadline = Instant::now() + 2 * Duration::from_millis(LIFETIME_MS);
    std::thread::scope(|scope| {
        let back = [&entry, &exit].map(|face| Face::over(face.stream()));
        scope.spawn(|| {
            let [from, to] = back;
            carry(from, to, deadline);
        });
        let consumer = scope.spawn(|| line.nfds[EDGE].ask(&interest));
        let mut laps = 0;
        while let Some(Frame { packet, .. }) = exit.receive(deadline) {
            laps += 1;
            std::thread::sleep(DELAY);
            entry.send(&Frame::of(packet));
        }
        (consumer.join().unwrap(), laps)
    })
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn an_interest_goes_round_a_circle_of_routes_once() {
    let line = Line::udp();
    let _fleet = line.manage(VIDEO);
    let back = Link::udp(&line.nfds[CORE], &line.nfds[EDGE]);
    line.route("/bare", "cost 10");
    for prefix in ["/bare", "/video"] {
        line.nfds[CORE].route(prefix, back.faces[0], "cost 10");
    }
    // Agents also greet each other, so the round with the fewest Interests counts.
    for prefix in ["/bare", "/video"] {
        let rounds = (0..5).map(|round| send_round(&line, &format!("{prefix}/{round}")));
        let mut rounds = rounds.inspect(|(answer, _)| {
            assert_eq!(*answer, Answer::Nack(reason::DUPLICATE), "{prefix}");
        });
        assert!(rounds.any(|(_, interests)| interests <= 3), "{prefix} made more than one lap");
    }
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn an_interest_goes_round_a_slow_circle_once() {
    let line = Line::udp();
    let bare = send_round_slowly(&line, "/video/bare");
    assert_eq!(bare, (Answer::Nack(reason::DUPLICATE), 1));
    let _fleet = line.manage(VIDEO);
    assert_eq!(send_round_slowly(&line, "/video/managed"), bare);
}
