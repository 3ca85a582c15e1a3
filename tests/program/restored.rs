//! Agents whose folders go back in time. They run without nginx, and count from its log alone.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::harness::{Daemon, Folder, Process, copy_tree, eventually, project};
use crate::raw::{SERVE, files};

/// The files of a manager, and the configuration of the agent `a`.
pub fn with_agent() -> Folder {
    let folder = files("[routers]\nreport_interval = '100ms'");
    let settings = "router = 'a'\ncapacity = 1\n[nginx]\nlisten = '127.0.0.1:1'\noutcome_log = 'outcomes.log'\n\
                    [[nginx.origins]]\nprefix = '/'\nurl = 'http://127.0.0.1:1'";
    folder.write("agent.toml", settings);
    folder
}

pub fn agent_arguments(daemon: &Daemon, data: &str) -> String {
    daemon.at(&format!("agent --config agent.toml --format json --data-dir {data}"))
}

pub fn start(folder: &Folder, mut command: Command) -> Process {
    let log = File::options().create(true).append(true).open(folder.path().join("agent.log"));
    let mut agent = Process::start(command.stderr(log.unwrap()));
    assert!(agent.line().is_some(), "{}", folder.read("agent.log"));
    agent
}

/// Logs requests as nginx does.
pub fn serve_requests(folder: &Folder, requests: usize) {
    let mut log = File::options().append(true).open(folder.path().join("outcomes.log")).unwrap();
    log.write_all("DIRECT - 200 10 GET \n".repeat(requests).as_bytes()).unwrap();
}

pub fn measured(daemon: &Daemon) -> u64 {
    daemon.json("status")["measured"]["requests"].as_u64().unwrap_or(0)
}

#[test]
fn an_agent_restored_from_a_snapshot_loses_no_new_count_repeats_no_old_one_and_is_noticed() {
    let folder = with_agent();
    let daemon = folder.serve(SERVE);
    let count = |requests, total| {
        serve_requests(&folder, requests);
        eventually(&format!("{total} are counted"), || (measured(&daemon) == total).then_some(()));
    };
    let mut agent = start(&folder, folder.command(&agent_arguments(&daemon, "agent")));
    count(1, 1);

    // The snapshot has a report that is on its way.
    let counts = || fs::read(folder.path().join("agent/counts")).unwrap();
    daemon.process.signal(Signal::SIGSTOP);
    serve_requests(&folder, 77);
    eventually("it is saved", || counts().windows(2).any(|field| field == [8, 77]).then_some(()));
    std::thread::sleep(std::time::Duration::from_millis(300));
    agent.signal(Signal::SIGSTOP);
    copy_tree(&folder.path().join("agent"), &folder.path().join("snapshot"));
    [&agent, &daemon.process].iter().for_each(|process| process.signal(Signal::SIGCONT));
    (78..84).for_each(|total| count(usize::from(total > 78), total));
    agent.stop(Signal::SIGTERM);
    assert!(!daemon.json("routers").to_string().contains("snapshot"));

    let _restored = start(&folder, folder.command(&agent_arguments(&daemon, "snapshot")));
    count(80, 163);
    assert!(
        daemon.json("routers")[0]["problem"].as_str().unwrap().contains("restored from a snapshot")
    );
}

#[test]
fn an_agents_folder_of_format_2_opens_whole() {
    let folder = with_agent();
    let daemon = folder.serve(SERVE);
    copy_tree(&project().join("tests/fixtures/format-2/agent"), &folder.path().join("agent"));
    let _agent = start(&folder, folder.command(&agent_arguments(&daemon, "agent")));
    eventually("its requests are counted", || (measured(&daemon) == 7).then_some(()));
    eventually("it names its table", || (daemon.json("routers")[0]["epoch"] == 1).then_some(()));
}
