//! Agents beside real NFDs, and the same NFDs bare.
//!
//! Both parts need NFD and ndn-tools on PATH, and the right to make network namespaces. `replay`
//! also needs NLSR and `SHARED_DIR`. Name one to run only that. These words change their sizes:
//! `requests=N` and `rate=N` for `replay`, and `megabytes=N`, `rounds=N` and `misses=N` for
//! `throughput`. `PROGRAM` in the environment names another build.

mod case;
#[path = "../common/mod.rs"]
mod common;
#[path = "../../tests/support/ndn/mod.rs"]
mod ndn;
mod network;
mod nlsr;
mod replay;
mod throughput;

/// The number in an argument such as `rate=100`.
fn setting(key: &str, default: usize) -> usize {
    let given =
        std::env::args().find_map(|word| Some(word.strip_prefix(key)?.strip_prefix('=')?.parse()));
    given.map_or(default, |number| number.unwrap_or_else(|_| panic!("{key} takes a number")))
}

fn main() {
    let is_part = |word: &String| !word.starts_with('-') && !word.contains('=');
    let parts: Vec<_> = std::env::args().skip(1).filter(is_part).collect();
    for (name, run) in [("replay", replay::run as fn()), ("throughput", throughput::run)] {
        if parts.is_empty() || parts.iter().any(|part| part == name) {
            run();
        }
    }
}
