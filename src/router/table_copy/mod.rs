//! One router's copy of the table, and the routers that it must not ask.

mod installed;
#[cfg(test)]
mod tests;
mod update;

pub(crate) use self::installed::{InstalledTable, Target};
pub(crate) use self::update::{CheckedTable, Rejection};
use crate::model::{Name, NameList, Update, Version};

#[derive(Debug)]
pub(crate) struct TableCopy {
    name: Name,
    /// The last table that has passed every check.
    installed: Option<InstalledTable>,
    unreachable: NameList,
}

impl TableCopy {
    pub(crate) fn new(name: &str) -> Self {
        Self { name: name.into(), installed: None, unreachable: NameList::default() }
    }

    pub(crate) fn installed(&self) -> Option<&InstalledTable> {
        self.installed.as_ref()
    }

    pub(crate) fn version(&self) -> Option<Version> {
        self.installed().map(|installed| installed.table.version)
    }

    /// The installed table, to work out the next one from while this is in use. It shares its parts.
    pub(crate) fn checked(&self) -> Option<CheckedTable> {
        self.installed().map(InstalledTable::checked)
    }

    /// Applies an update whole, or not at all.
    pub(crate) fn apply(&mut self, update: Update) -> Result<(), Rejection> {
        if let Some(next) = CheckedTable::after(self.checked().as_ref(), update, &self.name)? {
            self.install(next);
        }
        Ok(())
    }

    pub(crate) fn install(&mut self, table: CheckedTable) -> &InstalledTable {
        let installed = self.installed.insert(table.into());
        installed.avoid(&self.unreachable);
        installed
    }

    pub(crate) fn set_unreachable(&mut self, unreachable: &[String]) {
        let mut names: Vec<_> = unreachable.iter().map(String::as_str).collect();
        names.sort_unstable();
        self.unreachable = names.into_iter().collect();
        if let Some(installed) = &mut self.installed {
            installed.avoid(&self.unreachable);
        }
    }
}
