//! Reads the files of look-ups, and reads them again when they change.

use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bytesize::ByteSize;

use crate::decode::{Lookup, LookupName};

const MAX_TABLE_BYTES: u64 = 64 << 20;
const MAX_DATABASE_BYTES: u64 = 1 << 30;

/// A look-up and its file. It is [opened](Self::open) with the configuration, and a service then
/// calls [`refresh`](Self::refresh) every few seconds. The look-up always has the last good contents.
#[derive(Clone)]
pub struct LookupFile {
    pub lookup: Lookup,
    pub path: PathBuf,
    /// The version that was last read, whether or not it was good.
    read: Version,
    /// The version at the last call.
    seen: Version,
    /// Why the file is not the one in use.
    pub problem: Option<String>,
}

/// A file's size and time. It is `None` if the file is missing.
type Version = Option<(u64, SystemTime)>;

impl LookupFile {
    pub fn open(name: LookupName, path: PathBuf) -> Result<Self, String> {
        let version = version(&path);
        let file = Self {
            lookup: Lookup::new(name),
            path,
            read: version,
            seen: version,
            problem: None,
        };
        file.load().map(|()| file)
    }

    /// Returns true if it has read the file again. A file that is still being written may be a
    /// valid shorter table, so it waits until the file is the same at two calls in a row.
    pub fn refresh(&mut self) -> bool {
        let before = std::mem::replace(&mut self.seen, version(&self.path));
        let is_due = self.seen == before && self.seen != self.read;
        if is_due {
            (self.read, self.problem) = (self.seen, self.load().err());
        }
        is_due
    }

    fn load(&self) -> Result<(), String> {
        let limit = match self.lookup.name {
            LookupName::Table(_) => MAX_TABLE_BYTES,
            LookupName::Asn | LookupName::Country => MAX_DATABASE_BYTES,
        };
        let contents = read(&self.path, limit).map_err(|error| error.to_string());
        (contents.and_then(|contents| self.lookup.load(contents)))
            .map_err(|problem| format!("{}: {problem}", self.path.display()))
    }
}

fn read(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let metadata = std::fs::metadata(path)?;
    if !metadata.is_file() || metadata.len() > limit {
        let problem = format!("it must be a plain file of up to {}", ByteSize(limit));
        return Err(io::Error::other(problem));
    }
    std::fs::read(path)
}

fn version(path: &Path) -> Version {
    let metadata = std::fs::metadata(path).ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_and_good_file_replaces_the_table() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("table.csv");
        std::fs::write(&path, "a,first").unwrap();
        let mut file = LookupFile::open(LookupName::Table("t".into()), path.clone()).unwrap();
        let in_use = file.lookup.clone();
        let mut after = |contents: Option<&str>, calls| {
            match contents {
                Some(contents) => std::fs::write(&path, contents).unwrap(),
                None => std::fs::remove_file(&path).unwrap(),
            }
            (0..calls).for_each(|_| _ = file.refresh());
            let mut value = String::new();
            in_use.push_value("a", &mut value);
            (value, file.problem.is_some())
        };
        assert_eq!(after(Some("a,sec"), 1), ("first".into(), false));
        assert_eq!(after(Some("a,second"), 2), ("second".into(), false));
        assert_eq!(after(Some("a,third\nb"), 2), ("second".into(), true));
        assert_eq!(after(Some(""), 2), ("second".into(), true));
        assert_eq!(after(None, 2), ("second".into(), true));
        assert_eq!(after(Some("a,the fourth"), 2), ("the fourth".into(), false));
    }
}
