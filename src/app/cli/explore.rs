//! `tiestream explore`

use std::io::Write;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::{ArgMatches, Command};

use super::flags;
use super::task::{Task, archive};
use super::window::choose_window;
use crate::app::config::{KEYS, Listen, Settings, find_key, keys};
use crate::app::history::open_folders;
use crate::app::http::QueryStore;
use crate::app::pipeline::{Pipeline, Services};
use tiestream_core::quoted;
use tiestream_formats::Content;
use tiestream_system::failure::UsageError;

pub(super) fn command() -> Command {
    Command::new("explore")
        .about("Look through history in a browser: a timeline, the graph at any tick, and each node's story")
        .arg(
            flags::paths("Files, folders, - or a kafka:// address; leave it out for the past in a --state-dir")
                .required(false),
        )
        .args(flags::of(keys::EXPLORE))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let mut task = Task::of_command(matches)?;
    let state = match (task.values.optional::<PathBuf>("state.dir")?, matches.contains_id("paths")) {
        (Some(state), false) => Some(state),
        (_, true) if !matches.contains_id("state.dir") => None,
        _ => bail!(UsageError("name either the events to look at, or a --state-dir that keeps a past".into())),
    };
    // A daemon's config file may name these, and nothing is written here.
    for (key, value) in [("output.target", "-"), ("output.format", ""), ("output.records", ""), ("state.dir", "")] {
        task.values.set(key, value, "explore")?;
    }
    // An effector's reasons are read off its tree.
    task.values.set("effectors.show_tree", "true", "explore")?;
    task.values.ask_about_one_window();
    task.look_at_groups()?;
    if task.values.origin("analyses.run").is_none() && task.values.text("analyses.run") != Some("groups") {
        // A kept past may hold a daemon's groups.
        let has_groups = task.values.text("input.group_by").is_some() || state.is_some();
        task.values.set_default("analyses.run", if has_groups { "all,groups,changes" } else { "all,changes" });
    }
    let services = match state {
        Some(state) => open_kept(task, &state)?,
        None => replay(task)?,
    };
    services.queries.end();
    while !services.stop.is_requested() {
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

fn settle(task: &Task) -> Result<Settings> {
    let mut settings = task.settle(Content::Records)?;
    if settings.listen == Listen::Off {
        let usual = SocketAddr::from(([127, 0, 0, 1], 9464));
        settings.listen =
            Listen::At(if TcpListener::bind(usual).is_ok() { usual } else { SocketAddr::new(usual.ip(), 0) });
    }
    Ok(settings)
}

fn serve(task: &Task, services: Services, settings: &Settings) -> Result<Services> {
    let services = task.start(services, settings)?;
    if let Some(address) = services.address {
        writeln!(std::io::stdout(), "Open http://{address} in a browser. Ctrl-C ends it.")?;
    }
    Ok(services)
}

/// It takes no lock and writes nothing, so the daemon may be running.
fn open_kept(mut task: Task, state: &Path) -> Result<Services> {
    let kept = open_folders(state)?;
    for (key, value) in kept.settings.iter().filter(|(key, _)| find_key(key).is_some()) {
        let is_flag = task.values.origin(key).is_some_and(|origin| origin.starts_with('-'));
        if is_flag && task.values.text(key).unwrap_or_default() != value {
            bail!(task.values.invalid(key, format!("this past was kept with {}: leave it out", quoted(value))));
        }
        task.values.set(key, value, "the kept past")?;
    }
    if let Some(origin) = KEYS
        .iter()
        .filter(|key| is_for_reading(key.name))
        .find_map(|key| task.values.origin(key.name).filter(|origin| origin.starts_with("--") && *origin != "--set"))
    {
        bail!(UsageError(format!("{origin} is for reading events, and this past has been read already: leave it out")));
    }
    let settings = settle(&task)?;
    if settings.erased.as_ref().is_some_and(|erased| !kept.excludes(erased.fingerprint())) {
        bail!(UsageError(
            "this past may hold ids of --exclude, and is only read here: start its daemon with that file first".into()
        ));
    }
    let key_of = |shape: &str| shape.split_once(" --pseudonyms").map(|(_, key)| key.to_owned());
    if key_of(&settings.shape()).is_some_and(|key| Some(key) != key_of(&kept.shape)) {
        bail!(UsageError("this past was not kept with that key of --pseudonyms: give the daemon's, or none".into()));
    }
    let queries = Arc::new(QueryStore::with_history(kept.into_history(&settings.engine).into()));
    serve(&task, Services { queries, ..Services::default() }, &settings)
}

/// The others of the section are about the files of ids too.
fn is_for_reading(key: &str) -> bool {
    let about_ids = ["nodes", "group_by", "exclude", "pseudonyms", "fold_ids", "bipartite", "encoding", "timezone"];
    key.strip_prefix("input.").is_some_and(|name| !about_ids.contains(&name))
}

fn replay(mut task: Task) -> Result<Services> {
    choose_window(&mut task, Content::Records)?;
    let mut settings = settle(&task)?;
    let services = archive(&mut settings)?;
    let recording = task.open(&settings)?;
    let services = serve(&task, services, &settings)?;
    settings.schedule.clear();
    let pipeline = Pipeline::from_recording(recording, None, None, &settings, &services.stop)?;
    let outcome = pipeline.run(&settings, &services, |_, _, _| Ok(()));
    if !services.stop.is_requested() {
        outcome?;
        anyhow::ensure!(!services.queries.history.graphs().is_empty(), "there are no events to look at");
    }
    Ok(services)
}
