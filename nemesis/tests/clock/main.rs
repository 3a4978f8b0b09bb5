//! The `clock` fault, as a process under it sees it.
//! Upper bounds are loose, since the machine may be busy; the jumps are far larger than they are.

use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::rc::Rc;
use std::time::{Duration, UNIX_EPOCH};
use std::{fs, thread};

use indoubt_nemesis::Clock;
use nix::poll::{PollFd, PollFlags, poll};
use tempfile::TempDir;

const HOUR_MS: i64 = 3_600_000;
const HOUR: f64 = 3600.0;
const REPLY_TIMEOUT_MS: u16 = 60_000;
/// As in `victim.py`, less a little for rounding.
const WAIT: f64 = 0.199;

/// A child that is killed however the test ends.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

struct Victim {
    child: Running,
    replies: BufReader<ChildStdout>,
}

impl Victim {
    fn start(clock: &Clock) -> Self {
        let mut python = Command::new("python3");
        python.args(["-c", include_str!("victim.py")]).envs(clock.env());
        Self::of(python)
    }

    fn of(mut command: Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { replies: BufReader::new(child.stdout.take().unwrap()), child: Running(child) }
    }

    fn ask(&mut self, expression: &str) -> f64 {
        writeln!(self.child.0.stdin.as_ref().unwrap(), "{expression}").unwrap();
        self.answer(expression)
    }

    fn answer(&mut self, to: &str) -> f64 {
        let pipe = self.replies.get_ref().as_fd();
        let ready = poll(&mut [PollFd::new(pipe, PollFlags::POLLIN)], REPLY_TIMEOUT_MS).unwrap();
        assert_eq!(ready, 1, "{to} hangs");
        let mut line = String::new();
        self.replies.read_line(&mut line).unwrap();
        line.trim().parse().unwrap_or_else(|_| panic!("{to} gave {line:?}"))
    }

    /// The reading must lie between the true times around it, moved by `ahead`.
    #[track_caller]
    fn assert_ahead(&mut self, reading: &str, ahead: f64, resolution: f64) {
        let (before, seen, after) = (now(), self.ask(reading) - ahead, now());
        assert!((before - resolution..=after + resolution).contains(&seen), "{reading}: {seen}");
    }

    fn obstacle(&self) -> Option<String> {
        Clock::obstacle(self.child.0.id() as i32)
    }
}

fn now() -> f64 {
    UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

fn clock() -> (TempDir, Rc<Clock>) {
    let folder = TempDir::new().unwrap();
    let clock = Clock::new(folder.path(), "p1").unwrap();
    (folder, Rc::new(clock))
}

/// Starts a C program that has answered once, and now waits for its input.
fn compiled(folder: &TempDir, clock: &Clock, prelude: &str, options: &[&str]) -> Victim {
    let main = r#"int main(void) { puts("1"); fflush(stdout); return getchar(); }"#;
    let (source, program) = (folder.path().join("node.c"), folder.path().join("node"));
    fs::write(&source, format!("#include <stdio.h>\n{prelude}\n{main}")).unwrap();
    let status = Command::new("cc").args(options).arg(source).arg("-o").arg(&program).status();
    assert!(status.unwrap().success());
    let mut command = Command::new(program);
    command.envs(clock.env());
    let mut victim = Victim::of(command);
    victim.answer("the C program");
    victim
}

#[test]
fn every_reading_of_the_wall_clock_jumps_and_comes_back() {
    let (_folder, clock) = clock();
    let mut victim = Victim::start(&clock);
    for hours in [1, -1] {
        let skew = clock.skew(hours * HOUR_MS, 0);
        for reading in [
            "time.time()",
            "time.clock_gettime(REALTIME_COARSE)",
            "libc.time(None)",
            "seconds_from(libc.time)",
            "seconds_from(lambda pair: libc.gettimeofday(pair, None))",
            "seconds_from(lambda pair: libc.gettimeofday(pair, Pair()))",
            "seconds_from(lambda pair: libc.timespec_get(pair, 1))",
        ] {
            victim.assert_ahead(reading, hours as f64 * HOUR, 2.0);
        }
        drop(skew);
        victim.assert_ahead("time.time()", 0.0, 0.001);
    }
}

#[test]
fn overlapping_skews_add_up_and_end_in_any_order() {
    let (_folder, clock) = clock();
    let (first, second) = (clock.skew(HOUR_MS, 0), clock.skew(-3 * HOUR_MS, 0));
    let mut victim = Victim::start(&clock);
    victim.assert_ahead("time.time()", -2.0 * HOUR, 0.001);
    drop(first);
    victim.assert_ahead("time.time()", -3.0 * HOUR, 0.001);
    drop(second);
    victim.assert_ahead("time.time()", 0.0, 0.001);
}

#[test]
fn a_drifting_clock_gains_or_stands_still() {
    let (_folder, clock) = clock();
    let mut victim = Victim::start(&clock);
    let passed = "-time.time() + (time.sleep(WAIT) or time.time())";
    let fast = clock.skew(0, 400);
    assert!(victim.ask(passed) >= 5.0 * WAIT);
    drop(fast);
    victim.assert_ahead("time.time()", 0.0, 0.001);

    let _still = clock.skew(0, -100);
    let before = victim.ask("time.time()");
    thread::sleep(Duration::from_millis(50));
    // Another skew that comes and goes must not take back what this one has drifted.
    drop(clock.skew(HOUR_MS, 50));
    assert!((victim.ask("time.time()") - before).abs() < 0.001);
}

#[test]
fn the_monotonic_clock_is_untouched() {
    let (_folder, clock) = clock();
    let mut victim = Victim::start(&clock);
    let (began, before) = (now(), victim.ask("time.monotonic()"));
    let _skew = clock.skew(HOUR_MS, 400);
    let passed = victim.ask("time.sleep(WAIT) or time.monotonic()") - before;
    assert!((WAIT..=now() - began + 0.1).contains(&passed), "{passed}");
}

#[test]
fn sleeps_and_timed_waits_keep_their_length() {
    let (_folder, clock) = clock();
    let mut victim = Victim::start(&clock);
    for hours in [1, -1] {
        let _skew = clock.skew(hours * HOUR_MS, 0);
        for wait in [
            "time.sleep(WAIT)",
            "event()",
            "libc.clock_nanosleep(REALTIME, 1, deadline(), None)",
            "libc.clock_nanosleep(REALTIME, 0, Pair(0, int(WAIT * 1e9)), None)",
            "timed_out(libc.sem_timedwait(blank(), deadline()))",
            "timed_out(libc.pthread_mutex_timedlock(locked(), deadline()))",
            "timed_out(libc.pthread_cond_clockwait(blank(), locked(), REALTIME, deadline()))",
            "timed_out(libc.pthread_cond_timedwait(condition(REALTIME), locked(), deadline()))",
            "libc.pthread_cond_timedwait(condition(MONOTONIC), locked(), deadline(MONOTONIC))",
            "timer(REALTIME)",
            "timer(MONOTONIC)",
        ] {
            let length = victim.ask(&format!("length({wait:?})"));
            assert!(length >= WAIT, "{wait} took {length} s with the clock {hours} h ahead");
        }
    }
}

#[test]
fn only_a_node_that_loads_the_shim_is_reached() {
    let (folder, clock) = clock();
    let other = Clock::new(folder.path(), "p2").unwrap();
    assert!(!clock.reached());
    let victim = compiled(&folder, &clock, "", &[]);
    assert_eq!((clock.reached(), other.reached(), victim.obstacle()), (true, false, None));
}

#[test]
fn a_node_of_another_user_is_reached() {
    let (folder, clock) = clock();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o711)).unwrap();
    let mut date = Command::new("date");
    date.arg("+%s").envs(clock.env());
    if nix::unistd::geteuid().is_root() {
        date.uid(65534).gid(65534);
    }
    let _skew = clock.skew(HOUR_MS, 0);
    let before = now();
    assert!(Victim::of(date).answer("date") > before + HOUR - 2.0);
    assert!(clock.reached());
}

#[test]
fn a_static_program_is_reported_unreachable() {
    let (folder, clock) = clock();
    let victim = compiled(&folder, &clock, "", &["-static"]);
    assert_eq!(victim.obstacle().as_deref(), Some("it is statically linked"));
    assert!(!clock.reached());
}

#[test]
fn a_program_with_the_sections_of_go_is_reported_unreachable() {
    let (folder, clock) = clock();
    let mark = r#"__attribute__((used, section(".go.buildinfo"))) char mark[] = "Go";"#;
    assert!(compiled(&folder, &clock, mark, &[]).obstacle().unwrap().contains("Go program"));
}

#[test]
fn a_folder_that_the_loader_would_misread_is_refused() {
    let folder = TempDir::with_prefix("two words").unwrap();
    assert!(Clock::new(folder.path(), "p1").is_err());
}
