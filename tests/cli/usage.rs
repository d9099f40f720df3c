//! Help, completions, exit statuses and the health probe.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use crate::support::{Done, Scratch, assert_mentions};

#[test]
fn every_command_has_examples_and_completions() {
    let scratch = Scratch::new();
    let help = scratch.run("--help").ok().stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> = listed
        .take_while(|line| !line.is_empty())
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .collect();
    assert!(commands.contains(&"scan"));
    for command in &commands {
        let help = scratch.run(&format!("{command} --help")).ok().stdout;
        assert_mentions(&help, &["Examples:\n", &format!("chh {command}")]);
    }
    for shell in ["bash", "zsh", "fish"] {
        assert_mentions(
            &scratch.run(&format!("completions {shell}")).ok().stdout,
            &commands,
        );
    }
}

#[test]
fn bad_usage_and_configuration_give_status_2() {
    let scratch = Scratch::new();
    for (line, word) in [
        ("scan -", "--primary"),
        ("scan - --primary a", "--secondary"),
        ("scan - - --primary a --secondary b", "only once"),
        (
            "scan - --primary a --secondary b --window 1m",
            "--timestamp",
        ),
        ("scan - --primary a --secondary b --threads 0", "--threads"),
        (
            "scan - --primary a --secondary b --exact --grace 1s",
            "--grace",
        ),
        ("scan - --config absent.toml", "absent.toml"),
        ("check --primary a --secondary b", "--topic"),
        ("generate clicks --format goflow2-json", "json or csv"),
    ] {
        scratch.run(line).fails(2, &[word]);
    }
    let mut command = scratch.command("check --offline --primary a --secondary b");
    Done::of(command.env("CHH_KAFKA__BROKER", "x"))
        .fails(2, &["CHH_KAFKA__BROKER", "kafka.brokers"]);
}

#[test]
fn healthcheck_follows_the_probe_of_the_configured_port() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = format!("0.0.0.0:{}", listener.local_addr().unwrap().port());
    let server = std::thread::spawn(move || {
        for stream in listener.incoming().take(2) {
            let mut stream = stream.unwrap();
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let status = if request[0].starts_with("GET /healthz ") {
                200
            } else {
                503
            };
            write!(stream, "HTTP/1.1 {status} X\r\ncontent-length: 0\r\n\r\n").unwrap();
        }
    });
    let scratch = Scratch::new();
    let probe = |line| Done::of(scratch.command(line).env("CHH_HTTP__LISTEN", &listen));
    probe("healthcheck").ok();
    probe("healthcheck --ready").fails(1, &["127.0.0.1", "/readyz", "503"]);
    server.join().unwrap();
}
