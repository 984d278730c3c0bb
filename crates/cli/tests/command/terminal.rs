use crate::rig::{Rig, noise, numbered_rows};
use std::io::Read;

#[test]
fn stored_control_characters_never_reach_people() {
    let rig = Rig::new();
    rig.feed("put data t\u{202e} k\x1b]0;\x07", b"a\nb\xff").says(0, &[]);
    assert_eq!(rig.ok("scan data t\u{202e}"), "k\\x1b]0;\\x07\ta\\nb\\xff\n");
    let first = rig.store().segments().into_iter().find(|it| it.live_bytes > 0).unwrap().id;
    for command in ["tables data", "stats data", &format!("inspect data --segment {first}")] {
        let text = rig.ok(command);
        assert!(
            text.contains(r"t\u{202e}") && !text.contains(['\x1b', '\u{202e}']),
            "{command}: {text}"
        );
    }
    assert!(
        !rig.feed("import data t - --key k", "a\x1b,b\n")
            .says(2, &[r"a\x1b"])
            .stderr
            .contains('\x1b')
    );
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let rig = Rig::new();
    rig.feed("import data t - --key id", numbered_rows(10_000)).says(0, &[]);
    rig.feed("put data large k", noise(5 << 20)).says(0, &[]);
    for command in ["scan data t", "export data t", "get data large k", "export data large"] {
        let mut child = rig.command(command).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), &*output.stderr), (Some(0), &[][..]), "{command}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn output_that_cannot_be_written_is_status_4() {
    let rig = Rig::new();
    rig.ok("put data t k v");
    for command in ["get data t k", "export data t", "stats data --json"] {
        let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
        assert_eq!(rig.command(command).stdout(full).output().unwrap().status.code(), Some(4));
    }
}

#[test]
fn help_has_examples_and_shells_have_completions() {
    let rig = Rig::new();
    let script = rig.ok("completions bash");
    let (mut prefixes, mut checked) = (vec![String::new()], 0);
    while let Some(prefix) = prefixes.pop() {
        let help = rig.ok(&format!("{prefix}--help"));
        if let Some((_, list)) = help.split_once("Commands:\n") {
            let names = list.lines().map_while(|line| line.split_whitespace().next());
            for name in names.filter(|name| *name != "help") {
                assert!(script.contains(name), "{name}");
                prefixes.push(format!("{prefix}{name} "));
            }
        } else {
            let (_, examples) = help.split_once("\nExample").expect(&prefix);
            assert!(examples.contains(&format!("logstor {prefix}")), "{prefix}");
            checked += 1;
        }
    }
    assert!(checked >= 19, "{checked}");
    rig.run("get data").says(2, &["Usage"]);
}
