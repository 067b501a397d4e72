//! The queue of posts, and the thread that delivers them, one at a time and in order.

use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::NotifyOptions;
use tiestream_connectors::Posted;
use tiestream_core::Stop;
use tiestream_system::clock;
use tiestream_system::count::counted;
use tiestream_system::metrics::METRICS;
use tiestream_system::random::random_id;
use tiestream_system::threads::lock;
use tiestream_system::throttle::Throttle;

/// The pause after a failure doubles from the first to the second.
const PAUSES: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(60)];
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
/// A post that the receiver calls bad this often is given up, or it would hold up all others.
const MAX_REFUSALS: u32 = 6;
const MAX_BYTES: usize = 64 << 20;

struct Post {
    body: String,
    file: Option<PathBuf>,
}

#[derive(Default)]
struct Queue {
    posts: VecDeque<Post>,
    bytes: usize,
    /// Those in the queue, and the one that is being sent.
    waiting: usize,
    /// How many of each file's posts still wait.
    files: BTreeMap<PathBuf, usize>,
    is_failing: bool,
    throttle: Throttle,
}

impl Queue {
    fn pop(&mut self) -> Option<Post> {
        self.posts.pop_front().inspect(|post| self.bytes -= post.body.len())
    }

    fn settle(&mut self, post: Post, outcome: &str) {
        METRICS.notify.posts.with_label_values(&[outcome]).inc();
        self.waiting -= 1;
        METRICS.notify.waiting.set(self.waiting as i64);
        let Some((file, left)) = post.file.and_then(|file| self.files.remove_entry(&file)) else { return };
        if left > 1 { _ = self.files.insert(file, left - 1) } else { _ = std::fs::remove_file(file) }
    }
}

pub(crate) struct Sender {
    options: Arc<NotifyOptions>,
    queue: Mutex<Queue>,
    added: Condvar,
}

impl Sender {
    pub fn start(options: Arc<NotifyOptions>) -> Result<Arc<Sender>> {
        let sender = Arc::new(Sender { options, queue: Mutex::default(), added: Condvar::new() });
        let running = sender.clone();
        std::thread::Builder::new().name("notify".into()).spawn(move || running.run())?;
        Ok(sender)
    }

    pub(super) fn has(&self, file: &Path) -> bool {
        lock(&self.queue).files.contains_key(file)
    }

    /// It never waits for the receiver. If the queue is full, its oldest posts are dropped.
    pub(super) fn add(&self, posts: Vec<String>, file: Option<PathBuf>) {
        let queue = &mut *lock(&self.queue);
        queue.files.extend(file.clone().map(|file| (file, posts.len())));
        for body in posts {
            (queue.bytes, queue.waiting) = (queue.bytes + body.len(), queue.waiting + 1);
            queue.posts.push_back(Post { body, file: file.clone() });
        }
        while (queue.waiting > self.options.most_posts || queue.bytes > MAX_BYTES)
            && let Some(oldest) = queue.pop()
        {
            queue.settle(oldest, "dropped");
            if queue.throttle.allows(clock::now()) {
                tracing::warn!(
                    "too many posts wait for the receiver of --notify, so the oldest is dropped: see limits.posts"
                );
            }
        }
        METRICS.notify.waiting.set(queue.waiting as i64);
        self.added.notify_one();
    }

    fn run(&self) {
        loop {
            let queue = self.added.wait_while(lock(&self.queue), |queue| queue.posts.is_empty());
            let Some(post) = queue.unwrap_or_else(PoisonError::into_inner).pop() else { continue };
            let outcome = self.deliver(&post.body);
            lock(&self.queue).settle(post, outcome);
        }
    }

    fn deliver(&self, body: &str) -> &'static str {
        let NotifyOptions { url, headers, http, .. } = &*self.options;
        let (mut pause, mut refusals) = (PAUSES[0], 0);
        loop {
            let posted = http.post_json(url, headers, body);
            let cause = match &posted {
                Ok(Posted { status: 200..300, .. }) => None,
                Ok(Posted { status: status @ 300..400, .. }) => Some(format!(
                    "it answers {status}, and no redirection is followed: give the address that it leads to"
                )),
                Ok(Posted { status, .. }) => Some(format!("it answers {status}")),
                Err(cause) => Some(cause.clone()),
            };
            let mut queue = lock(&self.queue);
            queue.is_failing = cause.is_some();
            let Some(cause) = cause else { return "sent" };
            METRICS.notify.failures.inc();
            refusals += u32::from(matches!(posted, Ok(Posted { status: 400 | 413 | 415 | 422, .. })));
            if refusals == MAX_REFUSALS {
                tracing::error!("the receiver of --notify keeps refusing a post ({cause}), so that is dropped");
                return "refused";
            } else if queue.throttle.allows(clock::now()) {
                tracing::warn!("the receiver of --notify has not taken a post ({cause}); trying again");
            }
            drop(queue);
            // Instances that failed together must not come back together.
            let own = pause.mul_f64(0.75 + (random_id() % 500) as f64 / 1000.0);
            let asked = posted.ok().and_then(|posted| posted.retry_after).unwrap_or_default();
            std::thread::sleep(own.max(asked.min(LONGEST_RETRY_AFTER)));
            pause = (2 * pause).min(PAUSES[1]);
        }
    }

    /// At the end of a run. It waits for as long as posts get through, but after a stop for no longer than `patience`.
    pub fn finish(&self, patience: Duration, stop: &Stop) {
        let (mut since, mut before) = (Instant::now(), usize::MAX);
        loop {
            let queue = lock(&self.queue);
            let unsaved = queue.waiting - queue.files.values().sum::<usize>();
            if queue.waiting < std::mem::replace(&mut before, queue.waiting) && !stop.is_requested() {
                since = Instant::now();
            }
            let can_wait_for_next_run = stop.is_requested() && queue.is_failing && unsaved == 0;
            if queue.waiting > 0 && since.elapsed() < patience && !can_wait_for_next_run {
                drop(queue);
                std::thread::sleep(Duration::from_millis(10));
                continue;
            }
            return match (counted(queue.waiting as u64, "post"), unsaved) {
                _ if queue.waiting == 0 => {}
                (posts, 0) => {
                    tracing::warn!("the receiver of --notify still lacks {posts}, which the next start will send")
                }
                (posts, _) => tracing::error!("the receiver of --notify lacks {posts}, and will never get them all"),
            };
        }
    }
}
