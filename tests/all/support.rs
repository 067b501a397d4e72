//! Driving the real binary.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::Value;

/// A folder to run the program in.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Scratch {
        Scratch(tempfile::tempdir().unwrap())
    }

    pub fn with(self, name: &str, contents: impl AsRef<[u8]>) -> Scratch {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Arguments are split at spaces. `␣` stands for a space inside one.
    pub fn command(&self, arguments: &str) -> Command {
        self.command_of(env!("CARGO_BIN_EXE_tiestream"), arguments)
    }

    /// Starts the other build that `BASELINE` names, or else this one.
    pub fn start_baseline(&self, arguments: &str) -> Process {
        let program = std::env::var("BASELINE").unwrap_or(env!("CARGO_BIN_EXE_tiestream").into());
        Process::start(self.command_of(&program, arguments))
    }

    fn command_of(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace().map(|argument| argument.replace('␣', " "))).current_dir(&self.0);
        command.env("TIESTREAM_HTTP__LISTEN", "off").env("TIESTREAM_ANALYSES__RUN", "none");
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.pipe(arguments, "")
    }

    pub fn pipe(&self, arguments: &str, input: impl AsRef<[u8]>) -> Outcome {
        let mut process = Process::start(self.command(arguments));
        process.send(input);
        process.close_input();
        process.wait()
    }

    pub fn start(&self, arguments: &str) -> Process {
        Process::start(self.command(arguments))
    }
}

/// Runs a command on a file called `in`.
pub fn on_file(arguments: &str, contents: impl AsRef<[u8]>) -> Outcome {
    Scratch::new().with("in", contents).run(&format!("{arguments} in"))
}

pub fn data_file(name: &str) -> String {
    format!("{}/{name}", std::fs::canonicalize(std::env::var("TIESTREAM_DATA").unwrap()).unwrap().display())
}

pub fn data_text(name: &str) -> String {
    let mut text = String::new();
    flate2::read::GzDecoder::new(std::fs::File::open(data_file(name)).unwrap()).read_to_string(&mut text).unwrap();
    text
}

pub fn parse_records(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}"))).collect()
}

#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub out: String,
    pub log: String,
}

impl Outcome {
    #[track_caller]
    pub fn ok(self) -> Outcome {
        assert_eq!(self.code, Some(0), "{}", self.log);
        self
    }

    #[track_caller]
    pub fn fails(self, code: i32, words: &[&str]) -> Outcome {
        assert_eq!(self.code, Some(code), "{}", self.log);
        self.says(words)
    }

    #[track_caller]
    pub fn says(self, words: &[&str]) -> Outcome {
        assert!(words.iter().all(|word| self.log.contains(word)), "expected {words:?} in:\n{}", self.log);
        self
    }

    #[track_caller]
    pub fn records(&self) -> Vec<Value> {
        assert_eq!(self.code, Some(0), "{}", self.log);
        parse_records(&self.out)
    }

    #[track_caller]
    pub fn of_type(&self, kind: &str) -> Vec<Value> {
        self.records().into_iter().filter(|record| record["type"] == kind).collect()
    }

    /// The chosen fields of each record of a type, with spaces between.
    #[track_caller]
    pub fn fields(&self, kind: &str, names: &str) -> Vec<String> {
        let show = |value: &Value| value.as_str().map_or(value.to_string(), String::from);
        let line = |record: &Value| names.split(' ').map(|name| show(&record[name])).collect::<Vec<_>>().join(" ");
        self.of_type(kind).iter().map(line).collect()
    }
}

/// Polls until the condition gives something. The deadline only turns a hang into a failure.
#[track_caller]
pub fn wait_until<T>(what: impl Fn() -> String, mut condition: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(90);
    loop {
        if let Some(found) = condition() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {}", what());
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A running program, killed when dropped.
pub struct Process {
    child: Child,
    out: Arc<Mutex<String>>,
    log: Arc<Mutex<String>>,
    readers: Vec<std::thread::JoinHandle<()>>,
}

impl Process {
    pub fn start(mut command: Command) -> Process {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (out, log) = <(Arc<Mutex<String>>, Arc<Mutex<String>>)>::default();
        let collect = |pipe: Box<dyn Read + Send>, text: Arc<Mutex<String>>| {
            std::thread::spawn(move || {
                BufReader::new(pipe).lines().for_each(|line| *text.lock().unwrap() += &(line.unwrap() + "\n"))
            })
        };
        let readers = vec![
            collect(Box::new(child.stdout.take().unwrap()), out.clone()),
            collect(Box::new(child.stderr.take().unwrap()), log.clone()),
        ];
        Process { child, out, log, readers }
    }

    /// A program that has refused its input may have closed the pipe.
    pub fn send(&mut self, input: impl AsRef<[u8]>) {
        _ = self.child.stdin.as_mut().unwrap().write_all(input.as_ref());
    }

    /// Dropping the pipe ends the input.
    pub fn take_input(&mut self) -> std::process::ChildStdin {
        self.child.stdin.take().unwrap()
    }

    pub fn close_input(&mut self) {
        drop(self.take_input());
    }

    pub fn out(&self) -> String {
        self.out.lock().unwrap().clone()
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn until(&self, what: &str, mut condition: impl FnMut(&Process) -> bool) {
        wait_until(|| format!("{what}; the log is:\n{}", self.log()), || condition(self).then_some(()));
    }

    #[track_caller]
    pub fn until_logged(&self, words: &str) {
        self.until(words, |process| process.log().contains(words));
    }

    /// The address that `--listen 127.0.0.1:0` gave.
    pub fn address(&self) -> String {
        self.until_logged("listening on http://");
        self.log().split("listening on http://").nth(1).unwrap().split_whitespace().next().unwrap().into()
    }

    /// The status and the body.
    pub fn get(&self, path: &str) -> (u16, String) {
        let (mut stream, mut reply) = (std::net::TcpStream::connect(self.address()).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
        stream.read_to_string(&mut reply).unwrap();
        (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.into())
    }

    pub fn metric(&self, series: &str) -> Option<f64> {
        self.get("/metrics").1.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    #[track_caller]
    pub fn until_metric(&self, series: &str, value: f64) {
        let seen = || format!("{series} = {value}, which is {:?}; the log is:\n{}", self.metric(series), self.log());
        wait_until(seen, || (self.metric(series) == Some(value)).then_some(()));
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status().unwrap().success()
        );
    }

    pub fn stop(self) -> Outcome {
        self.signal("TERM");
        self.wait()
    }

    #[track_caller]
    pub fn wait(mut self) -> Outcome {
        let log = self.log.clone();
        let status =
            wait_until(|| format!("the exit; the log is:\n{}", log.lock().unwrap()), || self.child.try_wait().unwrap());
        self.readers.drain(..).for_each(|reader| reader.join().unwrap());
        assert!(!self.log().contains("panicked"), "{}", self.log());
        Outcome { code: status.code(), out: self.out(), log: self.log() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// The wall clock, in whole seconds.
pub fn now() -> i64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64
}
