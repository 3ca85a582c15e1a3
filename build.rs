//! Generates the gRPC code with protox, so that the build needs no system `protoc`.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

use prost::Message;

const API: [&str; 2] = ["icn/manager/v1/router.proto", "icn/manager/v1/operator.proto"];
const STORE: [&str; 2] = ["icn/store/v1/store.proto", "icn/store/v1/agent.proto"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);

    let api = protox::compile(API, ["proto"])?;
    fs::write(out.join("api.bin"), api.encode_to_vec())?;
    tonic_prost_build::configure().bytes(".icn.manager.v1.FollowResponse").compile_fds(api)?;

    // The daemon's own copy of the router service reads reports without a copy of each name. It
    // lacks `Follow`, which the daemon answers with messages that are already encoded.
    let mut served = protox::compile(&API[..1], ["proto"])?;
    for service in served.file.iter_mut().flat_map(|file| &mut file.service) {
        service.method.retain(|method| method.name() != "Follow");
    }
    fs::create_dir_all(out.join("served"))?;
    tonic_prost_build::configure()
        .out_dir(out.join("served"))
        .build_client(false)
        .extern_path(".icn.manager.v1", "crate::wire::v1")
        .extern_path(".icn.manager.v1.ReportRequest", "crate::wire::ReportChunk")
        .compile_fds(served)?;

    // The published client of etcd needs a system `protoc`.
    fs::create_dir_all(out.join("etcd"))?;
    tonic_prost_build::configure()
        .out_dir(out.join("etcd"))
        .build_server(false)
        .compile_fds(protox::compile(["etcd/etcd.proto"], ["proto"])?)?;

    fs::create_dir_all(out.join("store"))?;
    tonic_prost_build::configure()
        .out_dir(out.join("store"))
        .build_client(false)
        .build_server(false)
        .extern_path(".icn.manager.v1", "crate::wire::v1")
        .compile_fds(protox::compile(STORE, ["proto"])?)?;
    Ok(())
}
