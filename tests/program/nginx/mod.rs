//! Agents beside real nginx processes, with an ordinary HTTP client.

mod adaptive;
mod answers;
mod domains;
mod failures;
mod load;
mod misses;
mod names;
mod network;
mod origin;
mod outcomes;
mod planned;
mod purge;
mod slices;
mod tls;
mod upgrade;
mod writes;
