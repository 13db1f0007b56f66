//! As a system service: what systemd and the journal are told, and other users' permissions.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};

use mocks::metadata::Signer;
use mocks::publisher::Page;
use rustix::process::Signal;
use tokio::net::UnixDatagram;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, Outcome, World, eventually, in_time};

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn set_mode(path: impl AsRef<Path>, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// Root passes every mode, so it runs a copy of the binary as nobody.
async fn run_unprivileged(world: &World, arguments: &[&str]) -> Outcome {
    if !rustix::process::geteuid().is_root() {
        return world.run(arguments).await;
    }
    let copy = world.path("samlmd");
    if !copy.exists() {
        // By another process, or a child that is being started could hold the file open.
        Command::new("cp").arg(env!("CARGO_BIN_EXE_samlmd")).arg(&copy).status().unwrap();
        set_mode(world.path(""), 0o755);
    }
    let mut command = Command::new(copy);
    command.args(arguments).current_dir(world.path("")).uid(65534).gid(65534);
    command.env_clear().env("SAMLMD_CONFIG", "config.toml");
    Outcome::of(command).await
}

#[tokio::test(flavor = "multi_thread")]
async fn status_line_follows_the_feeds_and_partners() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    federation.serve(Page::empty(503));
    let url = host(&world, "/idp.xml", Page::empty(503));
    world.configure(&format!(
        "{federation}[[partner]]\nname = 'acme'\nentity_id = '{IDP}'\nurl = '{url}'"
    ));
    let systemd = UnixDatagram::bind(world.path("notify")).unwrap();
    let mut serve = world.command(&["serve"]);
    serve
        .env("NOTIFY_SOCKET", world.path("notify"))
        .stderr(File::create(world.path("log")).unwrap());
    let _samlmd = Running(serve.spawn().unwrap());
    let told = async |words: &str| {
        let mut message = [0; 4096];
        eventually(words, async || {
            let length = systemd.recv(&mut message).await.unwrap();
            let message = String::from_utf8_lossy(&message[..length]);
            message.starts_with("STATUS=") && message.contains(words)
        })
        .await;
    };
    told("STATUS=not ready; feed federation is failing: ").await;
    federation.publish(edition(1));
    flush(&world.client()).await;
    told("=ready; 1 partners, 1 unavailable (see acme); feed federation: 1 entities").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn lines_have_priorities_only_on_the_journals_own_stream() {
    let world = World::new().await;
    let federation = Federation::publishing(&world, edition(1));
    federation.serve(Page::empty(503));
    let serve = |settings: &str, offset: u64| {
        world.configure(settings);
        let log = File::create(world.write("log", "")).unwrap();
        let stream = log.metadata().map(|it| format!("{}:{}", it.dev(), it.ino() + offset));
        let mut serve = world.command(&["serve"]);
        Running(serve.env("JOURNAL_STREAM", stream.unwrap()).stderr(log).spawn().unwrap())
    };
    let line = async |words: &str| {
        let find = || {
            let log = fs::read_to_string(world.path("log")).unwrap();
            log.lines().find(|line| line.contains(words)).map(String::from)
        };
        eventually(words, async || find().is_some()).await;
        find().unwrap()
    };
    for format in ["text", "json"] {
        let _samlmd = serve(&format!("log.format = '{format}'{federation}"), 0);
        assert!(line("cannot refresh").await.starts_with("<4>"));
        assert!(line("listening").await.starts_with("<6>"));
    }
    let _failing = serve("cache.colour = 1", 0);
    assert!(line("unknown field").await.starts_with("<3>"));
    let _inheriting = serve(&federation.to_string(), 1);
    assert!(!line("cannot refresh").await.starts_with('<'));
}

#[tokio::test(flavor = "multi_thread")]
async fn commands_give_up_on_a_daemon_that_hangs() {
    let world = World::new().await;
    let samlmd = world.spawn("").await;
    samlmd.signal(Signal::STOP);
    let health = in_time("health", world.run(&["health"])).await;
    assert_says(health.exits(1).stderr, "does not answer within 3s");
    for command in [&["status"][..], &["reload"], &["list"], &["export", "out"], &["resolve", IDP]]
    {
        let arguments = [command, &["--socket=samlmd.sock", "--timeout=50ms"]].concat();
        assert_says(world.run(&arguments).await.exits(1).stderr, "samlmd: timeout: ");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn look_up_needs_no_signing_key_and_a_closed_socket_is_named() {
    let world = World::new().await;
    self_publish(&world);
    let _samlmd = world.start(signing(&world, &Signer::ecdsa())).await;
    assert_says(world.run(&["resolve", IDP, "--xml"]).await.exits(0).stdout, "SignatureValue");
    set_mode(world.path("signer.key"), 0);
    set_mode(world.path("samlmd.sock"), 0);

    assert_says(run_unprivileged(&world, &["resolve", IDP]).await.exits(0).stdout, IDP);
    let unsigned = run_unprivileged(&world, &["resolve", IDP, "--xml"]).await.exits(0);
    assert!(unsigned.stdout.contains(IDP) && !unsigned.stdout.contains("SignatureValue"));
    assert_says(unsigned.stderr, "not signed, since this user cannot read");
    let closed = run_unprivileged(&world, &["status"]).await.exits(1).stderr;
    assert!(closed.contains("socket's group") && !closed.contains("running"), "{closed}");
}

#[tokio::test(flavor = "multi_thread")]
async fn config_check_warns_of_what_the_services_user_cannot_read() {
    let world = World::new().await;
    let files = [world.write("md/a.xml", idp(1).xml()), world.write("b/b.xml", idp(1).xml())];
    let signing = signing(&world, &Signer::ecdsa());
    world.configure(&format!("{signing}[[feed]]\nfile = 'md'\n[[feed]]\nfile = 'b/b.xml'"));
    Command::new("chmod").args(["-R", "a+rX"]).arg(world.path("")).status().unwrap();
    let check = async |user| world.run(&["config", "check", "--user", user]).await;
    assert_eq!(check("nobody").await.exits(0).stderr, "");

    let closed = [world.path("signer.key"), files[0].clone(), world.path("b")];
    closed.iter().for_each(|path| set_mode(path, 0o700));
    let warnings = check("nobody").await.exits(0).stderr;
    assert_eq!(warnings.lines().count(), closed.len(), "{warnings}");
    for path in closed {
        assert_says(&warnings, &format!("nobody cannot read {};", path.display()));
    }
    assert_says(check("no-such-user").await.exits(2).stderr, "no-such-user");
}

#[tokio::test(flavor = "multi_thread")]
async fn help_and_the_manual_page_have_examples() {
    let world = World::new().await;
    for (arguments, example) in [
        (&["--help"][..], "Examples:\n  samlmd resolve https://"),
        (&["config", "check", "--help"], "Examples:\n  samlmd config check --"),
        (&["man"], "$ samlmd export /"),
    ] {
        assert_says(world.run(arguments).await.exits(0).stdout, example);
    }
}
