//! Taking over from an earlier release, whose program `BASELINE` names.

use crate::broker::{Rig, SHARED};
use crate::replay::contacts;
use crate::support::Scratch;

#[test]
#[ignore = "needs BASELINE, Java 17 and Maven"]
fn a_daemon_goes_on_from_its_checkpoint_or_its_offsets() {
    for (name, state, words) in [
        ("upgrade-checkpoint", "--state-dir state", "from the checkpoint"),
        ("upgrade-offsets", "", "rebuilding the window"),
    ] {
        let rig = Rig::new(name, 3);
        let stream = contacts(2970);
        let topics = format!("--input {} --output {}", SHARED.url(&rig.input), SHARED.url(&rig.output));
        let old =
            rig.scratch.start_baseline(&format!("run {topics} --window 10m --lateness 1s --analyses none {state}"));
        rig.send(&stream[..1500]);
        rig.output_for(&stream[..1450]);
        old.stop().ok();
        let new = rig.start(state);
        rig.send(&stream[1500..]);
        rig.check(&stream);
        new.stop().ok().says(&[words]);
    }
}

#[test]
#[ignore = "needs BASELINE, Java 17 and Maven"]
fn a_worker_answers_its_jobs() {
    SHARED.create("upgrade-jobs", 2, &[]);
    let jobs = format!("--jobs {}", SHARED.url("upgrade-jobs"));
    let scratch = Scratch::new();
    scratch.run("generate --output events.csv").ok();
    let _worker = scratch.start(&format!("worker {jobs}"));
    let replay = "replay events.csv --window 1d --slide 12h --analyses all";
    let [alone, helped] = ["", &jobs].map(|jobs| scratch.start_baseline(&format!("{replay} {jobs}")).wait());
    for kind in ["spanners", "brokers", "effectors", "links"] {
        let [expected, found] = [&alone, &helped].map(|outcome| outcome.fields(kind, "window_end algorithm"));
        assert!(!found.is_empty() && found == expected, "{kind}: {}", helped.log);
    }
}
