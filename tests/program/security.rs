//! TLS, roles and rotation.

use std::fs;
use std::net::TcpStream;

use base64::prelude::{BASE64_STANDARD, Engine};
use icn_manager::{ClientConfig, RouterClient};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use crate::harness::{Daemon, Folder, eventually, exchange};
use crate::raw::{SERVE, chunk, files, report, v1};

const ADMIN: &str = "--ca keys/ca.pem --token-file keys/admin.token";

/// Router `a` has a token, and `b` a certificate.
fn secure() -> (Folder, Daemon) {
    let folder = files("");
    for command in [
        "init keys",
        "issue keys --role router a",
        "issue keys --role router b --certificate",
        "issue keys --role viewer guest",
    ] {
        folder.json(&format!("credentials {command}"));
    }
    let daemon =
        folder.serve(&format!("{SERVE} --credentials keys --http 127.0.0.1:0 --log-level trace"));
    (folder, daemon)
}

fn router(folder: &Folder, daemon: &Daemon, name: &str, credential: &str) -> RouterClient {
    let (config, file) =
        (ClientConfig::new(&daemon.address, name, 1), folder.path().join(credential));
    let config = config.ca_file(folder.path().join("keys/ca.pem"));
    let is_token = credential.ends_with("token");
    RouterClient::start(if is_token {
        config.token_file(file)
    } else {
        config.certificate_files(&file, file.with_extension("key"))
    })
    .unwrap()
}

#[track_caller]
fn is_told(client: &RouterClient, cause: &str) {
    eventually(cause, || client.connection_error().filter(|error| error.contains(cause)));
}

pub fn https(folder: &Folder, daemon: &Daemon, path: &str, authorization: &str) -> (u16, String) {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(folder.path().join("keys/ca.pem")).unwrap()).unwrap();
    #[allow(deprecated, reason = "the program uses this provider too")]
    let builder = rustls::ClientConfig::builder_with_provider(
        rustls::crypto::ring::default_provider().into(),
    );
    let config = builder
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let tls =
        rustls::ClientConnection::new(config.into(), "localhost".try_into().unwrap()).unwrap();
    let stream = rustls::StreamOwned::new(tls, TcpStream::connect(&daemon.http).unwrap());
    exchange(stream, path, &format!("Host: localhost\r\nAuthorization: {authorization}"))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_router_speaks_only_for_its_own_name() {
    let (folder, daemon) = secure();
    let [a, b] = [("a", "keys/a.token"), ("b", "keys/b.crt")]
        .map(|(name, file)| router(&folder, &daemon, name, file));
    report(&a, &[("/x", 1)]).await;
    report(&b, &[("/x", 2)]).await;
    is_told(&router(&folder, &daemon, "b", "keys/a.token"), "cannot speak for \"b\"");
    is_told(&router(&folder, &daemon, "a", "keys/b.crt"), "cannot speak for \"a\"");
    is_told(&router(&folder, &daemon, "admin", "keys/admin.token"), "this needs router");

    // Nor without registering first.
    let identity =
        tonic::transport::Identity::from_pem(folder.read("keys/b.crt"), folder.read("keys/b.key"));
    let ca = tonic::transport::Certificate::from_pem(folder.read("keys/ca.pem"));
    let tls = tonic::transport::ClientTlsConfig::new().ca_certificate(ca).identity(identity);
    let endpoint =
        tonic::transport::Channel::from_shared(format!("https://{}", daemon.address)).unwrap();
    let endpoint = endpoint.tls_config(tls).unwrap();
    let mut raw = crate::raw::Routers::new(endpoint.connect().await.unwrap());
    assert_eq!(
        crate::raw::upload(&mut raw, vec![chunk("a", 9, "/x", 1, true)]).await,
        Err(tonic::Code::PermissionDenied)
    );
    let written = raw.invalidate(v1::InvalidateRequest { router: "a".into(), keys: vec![1] }).await;
    assert_eq!(written.unwrap_err().code(), tonic::Code::PermissionDenied);
    let hello =
        v1::follow_request::Message::Hello(v1::Hello { router: "a".into(), ..Default::default() });
    let refusal = raw
        .follow(tokio_stream::once(v1::FollowRequest { message: Some(hello) }))
        .await
        .unwrap_err();
    assert_eq!(refusal.code(), tonic::Code::PermissionDenied);

    let (mut open, mut refusals) = (Vec::new(), Vec::new());
    for _ in 0..16 {
        let mut another = crate::raw::Routers::new(endpoint.connect().await.unwrap());
        let request = v1::RegisterRequest {
            router: "b".into(),
            incarnation: 1,
            capacity: 1,
            neighbours: Vec::new(),
            adaptive: false,
            ..Default::default()
        };
        refusals.extend(another.register(request).await.err());
        open.push(another);
    }
    assert!(refusals.last().unwrap().message().contains("has 16 connections open"));

    folder.json("credentials init other");
    folder.json("credentials issue other --role admin boss --certificate");
    let stranger =
        daemon.at("status --ca keys/ca.pem --certificate other/boss.crt --key other/boss.key");
    assert!(!folder.command(&stranger).output().unwrap().status.success());
    folder.fails(&daemon.at("status --ca other/ca.pem"), "invalid peer certificate");
    assert_eq!(folder.json(&daemon.at(&format!("status {ADMIN}")))["requests_total"], 3);
}

#[test]
fn a_viewer_reads_and_only_an_admin_changes() {
    let (folder, daemon) = secure();
    let by = |name: &str, command: &str| {
        daemon.at(&format!("{command} --ca keys/ca.pem --token-file keys/{name}.token"))
    };
    folder.json(&by("admin", "backup saved"));
    let changes = [
        "recompute",
        "rollback 1",
        "pin /x --router a",
        "unpin /x --router a",
        "drain a",
        "undrain a",
        "pause",
        "resume",
        "forget a",
        "apply --topology links.csv",
        "purge --all",
        "prefetch /x",
        "backup copy",
        "restore saved",
    ];
    changes.iter().for_each(|command| folder.fails(&by("guest", command), "this needs admin"));
    folder.fails(&by("a", "status"), "this needs viewer");
    folder.fails(&daemon.at("status --ca keys/ca.pem"), "needs a token");
    folder.fails(&daemon.at("status"), "give --ca");
    folder.json(&by("admin", "pause"));
    let audit = folder.json(&by("guest", "audit"));
    let change = audit.as_array().unwrap().iter().rfind(|action| action["refused"] == false);
    assert_eq!(change.unwrap()["by"], "admin at 127.0.0.1");

    let token = |name: &str| folder.read(&format!("keys/{name}.token")).trim().to_owned();
    let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("me:{}", token("guest"))));
    let offers = [
        "".into(),
        "Bearer wrong".into(),
        format!("Bearer {}", token("a")),
        format!("Bearer {}", token("guest")),
        basic,
    ];
    for path in ["/", "/metrics", "/routers", "/router?name=a", "/content"] {
        assert_eq!(
            offers.each_ref().map(|offer| https(&folder, &daemon, path, offer).0),
            [401, 401, 403, 200, 200],
            "{path}"
        );
    }
    assert_eq!(["/healthz", "/readyz"].map(|path| https(&folder, &daemon, path, "").0), [200, 200]);
    assert!(
        ["admin", "guest", "a"].iter().all(|name| !folder.read("serve.log").contains(&token(name)))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn credentials_rotate_without_a_restart_and_a_revoked_stream_ends() {
    let (folder, daemon) = secure();
    folder.write("old.token", folder.read("keys/a.token"));
    let (old, b) =
        (router(&folder, &daemon, "a", "old.token"), router(&folder, &daemon, "b", "keys/b.crt"));
    report(&old, &[("/x", 1)]).await;
    report(&b, &[("/x", 1)]).await;
    for command in ["issue keys --role router a", "revoke keys a --keep-newest", "revoke keys b"] {
        folder.json(&format!("credentials {command}"));
    }
    is_told(&old, "the token is unknown or revoked");
    is_told(&b, "the certificate is revoked");
    folder.write("old.token", folder.read("keys/a.token"));
    report(&old, &[("/x", 1)]).await;

    let warnings = || folder.json(&daemon.at(&format!("status {ADMIN}")))["warnings"].to_string();
    folder.json("credentials renew keys --days 3");
    eventually("the new certificate is in use", || warnings().contains("days left").then_some(()));
    // A token that is pasted where its hash belongs.
    let secret = folder.read("keys/a.token");
    fs::write(
        folder.path().join("keys/access.csv"),
        format!("role,name,sha256\nrouter,a,{secret}"),
    )
    .unwrap();
    eventually("the broken file is named", || {
        warnings().contains("access.csv, line 2").then_some(())
    });
    assert!(!folder.read("serve.log").contains(secret.trim()));
}

#[tokio::test(flavor = "multi_thread")]
async fn refusals_are_all_counted_and_at_a_bounded_rate_logged_and_audited() {
    let (folder, daemon) = secure();
    (0..30)
        .for_each(|n| assert_eq!(https(&folder, &daemon, "/", &format!("Bearer guess{n}")).0, 401));
    for _ in 0..3 {
        folder.fails(
            &daemon.at("pause --ca keys/ca.pem --token-file keys/guest.token"),
            "needs admin",
        );
    }
    let impostor = router(&folder, &daemon, "b", "keys/a.token");
    is_told(&impostor, "cannot speak for");
    drop(impostor);

    let refusals = eventually("they are audited", || {
        let audit = folder.json(&daemon.at(&format!("audit {ADMIN}")));
        let refusals = audit.as_array()?.iter().filter(|action| action["refused"] == true);
        let by: Vec<_> = refusals.map(|action| action["by"].as_str().unwrap().to_owned()).collect();
        by.last()?.starts_with("a at").then_some(by)
    });
    assert_eq!(refusals, ["a stranger", "guest", "a"].map(|name| format!("{name} at 127.0.0.1")));
    let log = folder.read("serve.log");
    assert_eq!(
        log.lines()
            .filter(|line| line.contains("WARN") && line.contains("refused a caller"))
            .count(),
        3
    );
    let token = format!("Bearer {}", folder.read("keys/guest.token").trim());
    let metrics = https(&folder, &daemon, "/metrics", &token).1;
    let counted =
        metrics.lines().find_map(|line| line.strip_prefix("icn_manager_access_refusals_total "));
    assert!(counted.unwrap().parse::<u64>().unwrap() >= 34);
}

#[tokio::test(flavor = "multi_thread")]
async fn credentials_are_listed_are_warned_of_before_they_expire_and_then_stop_working() {
    let (folder, daemon) = secure();
    let warnings = || folder.json(&daemon.at(&format!("status {ADMIN}")))["warnings"].to_string();
    assert_eq!(warnings(), "[]");
    folder.json("credentials issue keys --role viewer soon --certificate --expires 13d");
    eventually("it is warned of", || warnings().contains("soon\\\" expires at").then_some(()));
    folder.json("credentials revoke keys soon");
    eventually("it is no longer", || (warnings() == "[]").then_some(()));

    let a = router(&folder, &daemon, "a", "keys/a.token");
    report(&a, &[("/x", 1)]).await;
    let rows = folder.read("keys/access.csv");
    let expiring = |row: &str| {
        row.to_owned() + if row.starts_with("router,a,") { "2001-01-01\n" } else { "\n" }
    };
    folder.write("keys/access.csv", rows.lines().map(expiring).collect::<String>());
    is_told(&a, "the credential of \"a\" expired at 2001-01-01T00:00:00Z");

    let list = folder.stdout("credentials list keys --format csv");
    let rows: Vec<_> =
        list.lines().map(|row| row.splitn(4, ',').take(3).collect::<Vec<_>>().join(" ")).collect();
    let expected = "name role state;admin admin valid;a router expired;b router valid;guest viewer valid;\
                    soon  revoked;manager.pem manager valid;ca.pem authority valid";
    assert_eq!(rows.join(";"), expected);
    folder.fails("credentials issue keys --role viewer late --expires 2001-01-01", "next 20 years");
    folder.json("credentials issue keys --role viewer brief --certificate --expires 1s");
    let brief =
        daemon.at("status --ca keys/ca.pem --certificate keys/brief.crt --key keys/brief.key");
    eventually("its holder is told", || {
        let output = folder.command(&brief).output().unwrap();
        String::from_utf8_lossy(&output.stderr).contains("keys/brief.crt expired at").then_some(())
    });
    let revoked = folder.command("credentials revoke keys admin").output().unwrap();
    assert!(String::from_utf8_lossy(&revoked.stderr).contains("no admin has a valid credential"));
}

#[test]
fn beyond_loopback_it_needs_protection_or_a_flag() {
    let folder = files("");
    for flags in ["--listen 0.0.0.0:0", "--listen 127.0.0.1:0 --http [::]:0"] {
        folder.fails(&format!("serve {flags}"), "--insecure");
    }
    folder.write("open.toml", "listen = '0.0.0.0:7450'\ninsecure = true");
    assert!(folder.stdout("check-config open.toml").contains("neither TLS nor authentication"));
}

#[test]
fn a_rebound_name_cannot_read_the_dashboard() {
    let folder = files("http = '127.0.0.1:0'\nhttp_hosts = ['noc.example']");
    let daemon = folder.serve(SERVE);
    let status = |path, host| {
        exchange(TcpStream::connect(&daemon.http).unwrap(), path, &format!("Host: {host}")).0
    };
    for path in ["/", "/metrics"] {
        assert_eq!(
            ["localhost:1", "127.0.0.1", "[::1]:80", "NOC.example"].map(|host| status(path, host)),
            [200; 4]
        );
        assert_eq!(
            ["elsewhere.example", "localhost.example", "127.0.0.1.example", ""]
                .map(|host| status(path, host)),
            [403; 4]
        );
    }
}
