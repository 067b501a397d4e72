//! Files that hold several inputs: archives, workbooks, and large JSON objects. Each *member* is copied out once.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::gather::{is_hidden, refuse_table, table_kind};
use super::maildir::{is_housekeeping, maildir_of};
use crate::options::HistoryOptions;
use tiestream_core::{printable, quoted};
use tiestream_formats::{ArrayCopier, Magic, Slice, Workbook, check_expansion, is_one_large_object, unpack};

/// How many archives may lie inside each other.
const MAX_NESTING: usize = 3;
const MAX_MEMBERS: usize = 1_000_000;

pub(super) struct Member {
    /// Its path within the file. It is empty if it is the whole, unpacked.
    pub name: String,
    pub bytes: Slice,
    pub magic: Magic,
    pub is_sheet: bool,
}

/// One temporary file for all members, which refuses to grow past the limit on expansion.
struct Spill {
    file: Arc<File>,
    out: BufWriter<Arc<File>>,
    written: u64,
    packed: u64,
    expansion: u64,
    count: usize,
}

impl Write for Spill {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        check_expansion(self.packed, self.written + bytes.len() as u64, self.expansion)?;
        self.out.write(bytes).inspect(|&written| self.written += written as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// What a file is, once any compression is undone.
pub(super) fn magic_of(file: &Slice, expansion: u64) -> io::Result<Magic> {
    Magic::of(unpack(file.clone(), expansion)?)
}

/// Whether the file must be copied out before it can be read.
pub(super) fn has_members(file: &Slice, magic: Magic, expansion: u64) -> io::Result<bool> {
    Ok(match magic {
        Magic::Zip | Magic::Tar => true,
        Magic::Parquet | Magic::Arrow => Magic::of(file.clone())? != magic,
        Magic::Text => is_one_large_object(unpack(file.clone(), expansion)?)?,
        Magic::Mail | Magic::Avro => false,
    })
}

/// The members that hold events, or those that `wanted` names.
pub(super) fn members_of(
    file: Slice,
    wanted: Option<&str>,
    name: &str,
    options: &HistoryOptions,
) -> Result<Vec<Member>> {
    let temporary = Arc::new(options.temp_file()?);
    let out = BufWriter::new(temporary.clone());
    let mut spill =
        Spill { file: temporary, out, written: 0, packed: file.size, expansion: options.expansion, count: 0 };
    let mut members = spill.open(file, wanted, name, 0)?;
    members.sort_by(|one, other| one.name.cmp(&other.name));
    ensure!(!members.is_empty(), "it holds no files of events");
    Ok(members)
}

/// What comes with a data set and is no data. KONECT describes its graphs in `meta.` and `ent.` files.
fn is_paperwork(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    let mail_folder = maildir_of(path).and_then(|maildir| maildir.split('/').nth_back(1));
    path.split('/').any(|part| part != "." && is_hidden(part) && Some(part) != mail_folder)
        || ["readme", "license", "licence", "citation", "meta.", "ent."].iter().any(|start| name.starts_with(start))
        || [".md", ".pdf", ".html", ".png", ".jpg", ".bib"].iter().any(|end| name.ends_with(end))
}

/// `None` if the member is not wanted, and else what is wanted within it.
fn within<'a>(member: &str, wanted: Option<&'a str>) -> Option<Option<&'a str>> {
    match wanted {
        None => (!is_paperwork(member)).then_some(None),
        Some(wanted) if wanted == member => Some(None),
        Some(wanted) if member.strip_prefix(wanted).is_some_and(|rest| rest.starts_with('/')) => within(member, None),
        Some(wanted) => wanted.strip_prefix(member)?.strip_prefix('/').map(Some),
    }
}

fn listed<'a>(names: impl Iterator<Item = &'a String>) -> String {
    names.take(20).map(|name| quoted(name)).collect::<Vec<_>>().join(", ")
}

impl Spill {
    fn keep(&mut self, write: impl FnOnce(&mut Spill) -> Result<()>) -> Result<Slice> {
        self.count += 1;
        ensure!(self.count <= MAX_MEMBERS, "it holds over {MAX_MEMBERS} files: unpack it, and name a part");
        let start = self.written;
        write(self)?;
        self.flush().context("cannot copy it to a temporary file: see input.temp_dir")?;
        Ok(Slice::new(self.file.clone(), start, self.written - start))
    }

    fn copy(&mut self, mut input: impl Read) -> Result<Slice> {
        self.keep(|spill| Ok(io::copy(&mut input, spill).map(drop)?))
    }

    /// `shown` is the file's name in messages.
    fn open(&mut self, mut file: Slice, wanted: Option<&str>, shown: &str, depth: usize) -> Result<Vec<Member>> {
        let magic = magic_of(&file, self.expansion)?;
        if matches!(magic, Magic::Zip | Magic::Parquet | Magic::Arrow) && Magic::of(file.clone())? != magic {
            file = self.copy(unpack(file, self.expansion)?)?;
        }
        if !has_members(&file, magic, self.expansion)? {
            ensure!(wanted.is_none(), "{shown} is no folder, archive or workbook");
            return Ok(vec![Member { name: String::new(), bytes: file, magic, is_sheet: false }]);
        }
        ensure!(depth < MAX_NESTING, "its archives are nested over {MAX_NESTING} deep: unpack it");
        let mut names = Vec::new();
        let mut copies = Vec::new();
        let mut take = |spill: &mut Spill, name: &str, entry: &mut dyn Read| {
            let name = name.replace('\\', "/").trim_start_matches("./").to_owned();
            if let Some(kind) = table_kind(&name) {
                return Err(refuse_table(kind));
            } else if let Some(inner) = within(&name, wanted) {
                copies.push((name.clone(), inner, spill.copy(entry).with_context(|| printable(&name).into_owned())?));
            }
            names.extend(Some(name).filter(|name| names.len() < 20 && !is_paperwork(name)));
            Ok(())
        };
        if magic == Magic::Text {
            return self.open_arrays(file, wanted, shown);
        } else if magic == Magic::Tar {
            let mut archive = tar::Archive::new(unpack(file, self.expansion)?);
            for entry in archive.entries()? {
                let mut entry = entry.context("this archive is damaged or cut short: fetch it again")?;
                if entry.header().entry_type().is_file() {
                    let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
                    take(self, &name, &mut entry)?;
                }
            }
        } else {
            let unreadable = |error| anyhow!("this zip archive cannot be read ({error}): fetch it again, or unpack it");
            let mut archive = zip::ZipArchive::new(io::BufReader::new(file.clone())).map_err(unreadable)?;
            let is_workbook = archive.index_for_name("xl/workbook.xml").is_some();
            if ["xl/workbook.bin", "mimetype"].iter().any(|mark| archive.index_for_name(mark).is_some()) {
                bail!("of spreadsheets, only xlsx is read: save it as that, or as CSV");
            }
            let mut unpacked = 0;
            for at in 0..archive.len() {
                let mut entry = archive.by_index(at).map_err(unreadable)?;
                if is_workbook {
                    // The sizes that an archive states may be false.
                    while let read @ 1.. = io::copy(&mut entry.by_ref().take(1 << 20), &mut io::sink())? {
                        unpacked += read;
                        check_expansion(self.packed, unpacked, self.expansion)?;
                    }
                } else if entry.is_file() {
                    let name = entry.name().map_err(unreadable)?.into_owned();
                    take(self, &name, &mut entry)?;
                }
            }
            if is_workbook {
                return self.open_sheets(file, wanted, shown);
            }
        }
        if let Some(wanted) = wanted.filter(|_| copies.is_empty()) {
            bail!("it holds no {}, but {}", quoted(wanted), listed(names.iter()));
        }
        let mut members = Vec::new();
        for (name, inner, copy) in copies {
            for member in self.open(copy, inner, &format!("{shown}/{}", printable(&name)), depth + 1)? {
                let name = if member.name.is_empty() { name.clone() } else { format!("{name}/{}", member.name) };
                members.push(Member { name, ..member });
            }
        }
        let messages = members.iter().filter(|member| member.magic == Magic::Mail);
        let maildirs: BTreeSet<String> =
            messages.filter_map(|member| maildir_of(&member.name)).map(String::from).collect();
        members.retain(|Member { name, .. }| {
            let starts = name.match_indices('/').map(|(at, _)| at + 1).chain([0]);
            !starts
                .into_iter()
                .any(|at| maildirs.contains(&name[..at]) && name[at..].split('/').next().is_some_and(is_housekeeping))
        });
        for member in members.iter_mut().filter(|member| member.magic == Magic::Text) {
            if member.name.ends_with(".eml")
                || maildir_of(&member.name).is_some_and(|maildir| maildirs.contains(maildir))
            {
                member.magic = Magic::Mail;
            }
        }
        Ok(members)
    }

    fn open_sheets(&mut self, file: Slice, wanted: Option<&str>, shown: &str) -> Result<Vec<Member>> {
        let mut workbook = Workbook::open(file)?;
        let mut sheets = Vec::new();
        for name in workbook.sheets() {
            let bytes = self.keep(|spill| workbook.write_csv(&name, spill))?;
            sheets.extend((bytes.size > 0).then_some(Member { name, bytes, magic: Magic::Text, is_sheet: true }));
        }
        choose(sheets, wanted, "sheets", shown)
    }

    fn open_arrays(&mut self, file: Slice, wanted: Option<&str>, shown: &str) -> Result<Vec<Member>> {
        let mut copier = ArrayCopier::new(unpack(file, self.expansion)?);
        let mut arrays = Vec::new();
        while let Some(name) = copier.next_array()? {
            let bytes = self.keep(|spill| Ok(copier.copy(spill)?))?;
            arrays.push(Member { name, bytes, magic: Magic::Text, is_sheet: false });
        }
        choose(arrays, wanted, "arrays", shown)
    }
}

/// Of sheets or arrays, one often holds the nodes or notes. So all are taken only if they have one name or one header.
fn choose(mut members: Vec<Member>, wanted: Option<&str>, kind: &str, shown: &str) -> Result<Vec<Member>> {
    let header = |member: &Member| {
        let mut head = Vec::new();
        _ = member.bytes.clone().take(4096).read_to_end(&mut head);
        if member.is_sheet {
            String::from_utf8_lossy(&head).trim_start().lines().next().map(String::from)
        } else {
            Some(member.name.clone())
        }
    };
    if wanted.is_none() && members.iter().all(|member| header(member) == header(&members[0])) {
        return Ok(members);
    }
    let names = listed(members.iter().map(|member| &member.name));
    let first = members.first().map_or(String::new(), |first| printable(&first.name).into());
    let usual = ["edges", "links", "events"];
    members.retain(|member| {
        wanted
            .map_or(&usual[..], |_| wanted.as_slice())
            .iter()
            .any(|name| member.name.to_lowercase() == name.to_lowercase())
    });
    ensure!(!members.is_empty(), "its {kind} are {names}: name the one with the events, as in '{shown}/{first}'");
    Ok(members)
}
