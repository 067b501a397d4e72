//! Maildirs. Messages are in `cur` and `new`, and those in `tmp` are still being written. Each further folder of the
//! mailbox, such as `.Sent`, is a Maildir whose name starts with a dot.

use std::path::Path;

/// How the names start of the files that mail servers keep beside the messages.
const HOUSEKEEPING: [&str; 7] =
    ["dovecot", "courier", "maildirfolder", "maildirsize", "subscriptions", "cyrus.", "bincimap"];

/// Archives and version control drop empty folders, so two of the three are enough, or the mark of a further folder.
pub(super) fn is_maildir(folder: &Path) -> bool {
    let is_further = folder.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    let folders = ["cur", "new", "tmp"].iter().filter(|name| folder.join(name).is_dir()).count();
    folders > 1 || (folder.join("maildirfolder").exists() && folders > 0) || (is_further && folder.join("cur").is_dir())
}

/// Whether an entry of a Maildir with this name holds no messages.
pub(super) fn is_housekeeping(name: &str) -> bool {
    name == "tmp" || HOUSEKEEPING.iter().any(|start| name.starts_with(start))
}

/// A message's name starts with the time of its delivery, and any other file may be a table after all.
pub(super) fn is_message(file: &Path) -> bool {
    let is_in_maildir = || {
        let folder = file.parent().filter(|folder| folder.ends_with("cur") || folder.ends_with("new"))?;
        let (time, _) = file.file_name()?.to_str()?.split_once(['.', '_'])?;
        Some(time.len() > 8 && time.parse::<u64>().is_ok() && is_maildir(folder.parent()?))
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
