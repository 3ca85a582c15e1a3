//! The command line. `commands` has one file for each command, and the files here are what they share.

mod args;
mod commands;
mod figures;
mod loads;
mod measured;
mod name_list;
mod output;
mod process;
mod progress;
mod remote;
mod request_log;
mod sweep;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::commands::{
    agent, analyze, apply, audit, backup, check_config, completions, credentials, demo, diff,
    emulate, epochs, forget, generate, locate, log, outages, pins, plan, prefetch, purge,
    recompute, restore, rollback, routers, serve, simulate, status, steer, table, topology,
};
use self::output::{Format, printable};

/// The control plane for a network of caching routers.
#[derive(Parser)]
#[command(name = "icn-manager", version, max_term_width = 100)]
#[command(after_help = "Start with:\n  icn-manager demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// How results are printed
    #[arg(long, global = true, value_enum, default_value_t, display_order = 900)]
    format: Format,

    /// The encoding of files that are not Unicode, as in windows-1251 [default: windows-1252]
    #[arg(long, global = true, value_name = "LABEL", display_order = 903)]
    encoding: Option<String>,

    #[command(flatten)]
    logging: process::Logging,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one per process")]
enum Command {
    Demo(demo::Args),
    Serve(serve::Args),
    Agent(agent::Args),
    Emulate(emulate::Args),
    Plan(plan::Args),
    Simulate(simulate::Args),
    Generate(generate::Args),
    Analyze(analyze::Args),
    Log(log::Args),
    Topology(topology::Args),
    Status(status::Args),
    Routers(routers::Args),
    Epochs(epochs::Args),
    Table(table::Args),
    Diff(diff::Args),
    Locate(locate::Args),
    Outages(outages::Args),
    Pins(pins::Args),
    Audit(audit::Args),
    Recompute(recompute::Args),
    Rollback(rollback::Args),
    Apply(apply::Args),
    #[command(flatten)]
    Steer(steer::Command),
    Forget(forget::Args),
    Purge(purge::Args),
    Prefetch(prefetch::Args),
    Backup(backup::Args),
    Restore(restore::Args),
    Credentials(credentials::Args),
    CheckConfig(check_config::Args),
    Completions(completions::Args),
}

/// Runs the `icn-manager` program. It is public only so that the binary can call it.
#[doc(hidden)]
pub fn main() -> ExitCode {
    match Cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if output::reader_left(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let message = format!("{error:#}");
            eprintln!(
                "error: {}",
                message.trim_end().lines().map(printable).collect::<Vec<_>>().join("\n")
            );
            ExitCode::FAILURE
        }
    }
}

impl Cli {
    fn run(self) -> anyhow::Result<()> {
        let Self { command, format, encoding, logging } = self;
        encoding
            .as_deref()
            .map(crate::formats::assume_encoding)
            .transpose()
            .map_err(anyhow::Error::msg)?;
        match &command {
            // Its configuration has a say in logging.
            Command::Serve(_) => {}
            Command::Agent(_) | Command::Emulate(_) => logging.start("info")?,
            _ => logging.start("warn")?,
        }
        match command {
            Command::Demo(args) => process::block_on(args.run(format)),
            Command::Serve(args) => process::block_on(args.run(format, logging)),
            Command::Agent(args) => process::block_on(args.run(format)),
            Command::Emulate(args) => process::block_on(args.run(format)),
            Command::Plan(args) => args.run(format),
            Command::Simulate(args) => args.run(format),
            Command::Generate(args) => args.run(format),
            Command::Analyze(args) => args.run(format),
            Command::Log(args) => args.run(format),
            Command::Topology(args) => args.run(format),
            Command::Status(args) => process::block_on(args.run(format)),
            Command::Routers(args) => process::block_on(args.run(format)),
            Command::Epochs(args) => process::block_on(args.run(format)),
            Command::Table(args) => process::block_on(args.run(format)),
            Command::Recompute(args) => process::block_on(args.run(format)),
            Command::Diff(args) => process::block_on(args.run(format)),
            Command::Locate(args) => process::block_on(args.run(format)),
            Command::Outages(args) => process::block_on(args.run(format)),
            Command::Pins(args) => process::block_on(args.run(format)),
            Command::Audit(args) => process::block_on(args.run(format)),
            Command::Rollback(args) => process::block_on(args.run(format)),
            Command::Steer(args) => process::block_on(args.run(format)),
            Command::Forget(args) => process::block_on(args.run(format)),
            Command::Purge(args) => process::block_on(args.run(format)),
            Command::Prefetch(args) => process::block_on(args.run(format)),
            Command::Backup(args) => process::block_on(args.run(format)),
            Command::Restore(args) => process::block_on(args.run(format)),
            Command::Credentials(args) => args.run(format),
            Command::CheckConfig(args) => args.run(format),
            Command::Completions(args) => args.run(format),
            Command::Apply(args) => process::block_on(args.run(format)),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn every_command_has_an_example_that_parses() {
        Cli::command().debug_assert();
        for command in Cli::command().get_subcommands() {
            let help =
                command.get_after_help().unwrap_or_default().to_string().replace("\\\n", " ");
            let examples: Vec<_> =
                help.lines().filter(|line| line.trim().starts_with("icn-manager ")).collect();
            assert!(!examples.is_empty(), "{}", command.get_name());
            for example in examples {
                assert!(Cli::try_parse_from(example.split_whitespace()).is_ok(), "{example}");
            }
        }
    }
}
