//! Converts the replicas of release 0.1: a file of packets in `replicas`, and a record in `labels`.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};
use tracing::warn;

use super::object::{Object, Part, Stored};
use super::{PACKETS, Store, is_shortage};
use crate::agent::planes::nfd::codec::{Data, MAX_PACKET, Name};
use crate::model::Timestamp;
use crate::wire::{open_frame, stored};

const FOLDERS: [&str; 3] = ["labels", "replicas", "incoming"];

impl Store {
    /// Each is removed as soon as its new file is durable, so the disk needs room for only one more.
    pub(super) fn convert_replicas(&self) -> io::Result<()> {
        let [labels, replicas, _] = FOLDERS.map(|folder| self.data_dir.join(folder));
        for entry in fs::read_dir(&labels).into_iter().flatten() {
            let file = entry?.file_name();
            match self.convert(&file, &labels.join(&file), &replicas.join(&file)) {
                Err(cause) if cause.downcast_ref().is_some_and(is_shortage) => {
                    return Err(io::Error::other(format!("cannot convert a replica: {cause}")));
                }
                Err(cause) => warn!(?file, cause = format!("{cause:#}"), "dropping a replica"),
                Ok(()) => {}
            }
            drop([&labels, &replicas].map(|folder| fs::remove_file(folder.join(&file))));
        }
        drop(FOLDERS.map(|folder| fs::remove_dir_all(self.data_dir.join(folder))));
        Ok(())
    }

    fn convert(&self, file: &OsStr, label: &Path, packets: &Path) -> Result<()> {
        ensure!(self.anchor.is_empty(), "it was not verified with this trust anchor");
        let label: stored::Label = open_frame(&file.to_string_lossy(), &fs::read(label)?)?;
        let name = Name::from_uri(&label.content).context("it has no NDN name")?;
        let packets = BufReader::new(File::open(packets)?);
        // A conversion that was cut short has left a part.
        self.remove(&name);
        let object = Object::create(&self.data_dir.join(PACKETS), &name, &[])?;
        copy_packets(packets, &label, &object).inspect_err(|_| drop(object.delete()))?;
        self.add(object);
        Ok(self.sync()?)
    }
}

fn copy_packets(mut packets: impl Read, label: &stored::Label, into: &Object) -> Result<()> {
    let (mut hasher, mut start) = (Sha256::new(), 0);
    for &end in &label.packet_ends {
        let length = end.checked_sub(start).filter(|&length| length <= MAX_PACKET as u64);
        let mut wire = vec![0; length.context("a packet has an impossible length")? as usize];
        packets.read_exact(&mut wire)?;
        hasher.update(&wire);
        let data = Data::parse(wire.into());
        let data =
            data.filter(|data| Part::of(data).is_some_and(|(object, _)| object == into.name));
        let data = data.context("a packet is not the object's")?;
        // Only the first packet's freshness was ever confirmed.
        let fresh_until = Timestamp(if start == 0 { label.fresh_until_ms } else { 0 });
        into.write(&[Stored { data, fresh_until }])?;
        start = end;
    }
    ensure!(
        start > 0 && hasher.finalize()[..] == label.sha256,
        "its bytes do not match their digest"
    );
    Ok(File::open(&into.path)?.sync_data()?)
}
