//! What another user can read, judged by owners and modes. Access control lists are not looked at.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const READ: u32 = 4;
const ENTER: u32 = 1;

pub struct ServiceUser {
    pub name: String,
    id: u32,
    groups: Vec<u32>,
}

impl ServiceUser {
    pub fn named(name: &str) -> Option<Self> {
        let read = |path| String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned();
        Self::listed(name, &read("/etc/passwd"), &read("/etc/group"))
    }

    /// The folder that bars the way to `path`, or else `path`, or else those files in it.
    pub fn obstacles_to(&self, path: &Path) -> Vec<PathBuf> {
        if let Some(obstacle) = self.obstacle_to(path) {
            return vec![obstacle];
        }
        let files = fs::read_dir(path).into_iter().flatten().flatten();
        let shown = files.filter(|file| !file.file_name().to_string_lossy().starts_with('.'));
        shown.filter_map(|file| self.obstacle_to(&file.path())).collect()
    }

    fn listed(name: &str, users: &str, groups: &str) -> Option<Self> {
        let user = users.lines().map(fields).find(|user| user.first() == Some(&name))?;
        let joined = groups.lines().map(fields).filter_map(|group| match group[..] {
            [_, _, id, members] if members.split(',').any(|it| it == name) => id.parse().ok(),
            _ => None,
        });
        let groups = joined.chain(user.get(3)?.parse().ok()).collect();
        Some(Self { name: name.into(), id: user.get(2)?.parse().ok()?, groups })
    }

    fn obstacle_to(&self, path: &Path) -> Option<PathBuf> {
        // A link takes both ways: to itself, and to what it names.
        let (given, real) = (std::path::absolute(path).ok()?, fs::canonicalize(path).ok()?);
        let is_closed = |path: &Path, wanted| {
            fs::metadata(path).is_ok_and(|it| !self.may(wanted, it.uid(), it.gid(), it.mode()))
        };
        let folders = given.ancestors().skip(1).chain(real.ancestors().skip(1));
        let wanted = if real.is_dir() { READ | ENTER } else { READ };
        let folder = folders.filter(|folder| is_closed(folder, ENTER)).last();
        folder.or_else(|| is_closed(&real, wanted).then_some(&*real)).map(Into::into)
    }

    fn may(&self, wanted: u32, owner: u32, group: u32, mode: u32) -> bool {
        let granted = match self.id {
            0 => wanted,
            id if id == owner => mode >> 6,
            _ if self.groups.contains(&group) => mode >> 3,
            _ => mode,
        };
        granted & wanted == wanted
    }
}

fn fields(line: &str) -> Vec<&str> {
    line.split(':').collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_class_that_fits_counts() {
        let users = "samlmd-x:x:1:1::/:/bin/false\nsamlmd:x:10:20::/:/bin/false";
        let groups = "ssl-cert:x:30:www-data,samlmd\nother:x:40:samlmd-x";
        let user = ServiceUser::listed("samlmd", users, groups).unwrap();
        for (owner, group, mode, readable) in [
            (0, 0, 0o600, false),
            (0, 0, 0o644, true),
            (10, 0, 0o400, true),
            (10, 20, 0o044, false),
            (0, 20, 0o640, true),
            (0, 30, 0o640, true),
            (0, 30, 0o604, false),
            (0, 40, 0o640, false),
        ] {
            assert_eq!(user.may(READ, owner, group, mode), readable, "{owner}:{group} {mode:o}");
        }
        assert!(ServiceUser::listed("absent", users, groups).is_none());
    }
}
