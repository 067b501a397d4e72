//! `tiestream explore`

use std::io::Write;
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use super::task::{Task, archive};
use super::window::choose_window;
use crate::app::config::{Listen, keys};
use crate::app::pipeline::Pipeline;
use tiestream_formats::Content;

pub(super) fn command() -> Command {
    Command::new("explore")
        .about("Look through history in a browser: a timeline, the graph at any tick, and each node's story")
        .arg(flags::paths("Files, folders, - or a kafka:// address"))
        .args(flags::of(keys::EXPLORE))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let mut task = Task::of_command(matches)?;
    // A daemon's config file may name these, and nothing is written here.
    for (key, value) in [("output.target", "-"), ("output.format", ""), ("output.records", ""), ("state.dir", "")] {
        task.values.set(key, value, "explore")?;
    }
    // An effector's reasons are read off its tree.
    task.values.set("effectors.show_tree", "true", "explore")?;
    task.values.ask_about_one_window();
    task.look_at_groups()?;
    choose_window(&mut task, Content::Records)?;
    let mut settings = task.settle(Content::Records)?;
    if settings.listen == Listen::Off {
        let usual = SocketAddr::from(([127, 0, 0, 1], 9464));
        settings.listen =
            Listen::At(if TcpListener::bind(usual).is_ok() { usual } else { SocketAddr::new(usual.ip(), 0) });
    }
    let services = archive(&mut settings)?;
    let recording = task.open(&settings)?;
    let services = task.start(services, &settings)?;
    if let Some(address) = services.address {
        writeln!(std::io::stdout(), "Open http://{address} in a browser. Ctrl-C ends it.")?;
    }
    settings.schedule.clear();
    let pipeline = Pipeline::from_recording(recording, None, None, &settings, &services.stop)?;
    let outcome = pipeline.run(&settings, &services, |_, _, _| Ok(()));
    if !services.stop.is_requested() {
        outcome?;
        anyhow::ensure!(!services.queries.history.graphs().is_empty(), "there are no events to look at");
    }
    services.queries.end();
    while !services.stop.is_requested() {
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}
