//! Maildirs. Messages are in `cur` and `new`, and those in `tmp` are still being written. Each further folder of the
//! mailbox, such as `.Sent`, is a Maildir whose name starts with a dot.

use std::path::Path;

/// How the names start of the files that mail servers keep beside the messages.
const HOUSEKEEPING: [&str; 7] =
    ["dovecot", "courier", "maildirfolder", "maildirsize", "subscriptions", "cyrus.", "bincimap"];
/// The endings of files that are neither those nor messages.
const DATA: [&str; 14] =
    ["csv", "tsv", "txt", "dat", "json", "jsonl", "ndjson", "parquet", "avro", "arrow", "xlsx", "gz", "zst", "zip"];

fn is_data(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, ending)| DATA.iter().any(|data| ending.eq_ignore_ascii_case(data)))
}

/// Archives and version control drop empty folders, so two of the three are enough, or the mark of a further folder.
/// Other folders have those names too, so their first files must not be data.
pub(super) fn is_maildir(folder: &Path) -> bool {
    let is_further = folder.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    let parts: Vec<_> = ["cur", "new", "tmp"].iter().filter_map(|name| folder.join(name).read_dir().ok()).collect();
    let is_marked = || (is_further && folder.join("cur").is_dir()) || folder.join("maildirfolder").exists();
    (parts.len() > 1 || (parts.len() == 1 && is_marked()))
        && !parts
            .into_iter()
            .flat_map(|part| part.flatten().take(4))
            .any(|it| is_data(&it.file_name().to_string_lossy()))
}

/// Whether an entry of a Maildir with this name holds no messages.
pub(super) fn is_housekeeping(name: &str) -> bool {
    name == "tmp" || (HOUSEKEEPING.iter().any(|start| name.starts_with(start)) && !is_data(name))
}

/// A message's name starts with the time of its delivery, and any other file may be a table after all.
pub(super) fn is_message(file: &Path) -> bool {
    let is_in_maildir = || {
        let folder = file.parent().filter(|folder| folder.ends_with("cur") || folder.ends_with("new"))?;
        let name = file.file_name()?.to_str()?;
        let (time, _) = name.split_once(['.', '_'])?;
        Some(
            time.len() > 8
                && time.parse::<u64>().is_ok()
                && !is_data(name)
                && ["cur", "new", "tmp"].iter().filter(|it| folder.with_file_name(it).is_dir()).count() > 1,
        )
    };
    file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("eml")) || is_in_maildir() == Some(true)
}

/// Of the paths in an archive: the Maildir that a file at this path would be a message of.
pub(super) fn maildir_of(path: &str) -> Option<&str> {
    let (folder, _) = path.rsplit_once('/')?;
    ["cur", "new"]
        .iter()
        .find_map(|name| folder.strip_suffix(name).filter(|rest| rest.is_empty() || rest.ends_with('/')))
}
