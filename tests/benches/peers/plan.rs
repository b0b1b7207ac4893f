//! The works, the systems that take part in each, and the ratios that Ringbox aims at.

use std::time::Duration;

use clap::ValueEnum;

use self::System::{Disk, Etcd, Garage, GarageSync, Nginx, Postfix, Ringbox, RingboxOther};
use crate::{cells, files};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum System {
    /// Ringbox, asked at the node that coordinates the row
    Ringbox,
    /// Ringbox, asked at another node
    RingboxOther,
    /// Garage at its default, which does not sync
    Garage,
    /// Garage with syncs
    GarageSync,
    /// Three synced files, and no server
    Disk,
    /// One nginx
    Nginx,
    /// etcd, over gRPC at its leader
    Etcd,
    /// Postfix with Dovecot
    Postfix,
}

impl System {
    pub fn title(self) -> &'static str {
        match self {
            Ringbox => "Ringbox",
            RingboxOther => "Ringbox, through another node",
            Garage => "Garage",
            GarageSync => "Garage with syncs",
            Disk => "The disk, three synced copies",
            Nginx => "One nginx",
            Etcd => "etcd",
            Postfix => "Postfix with Dovecot",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Load {
    Files(files::Load),
    Cells(cells::Load),
    Mail,
}

#[derive(Clone, Copy)]
pub struct Work {
    pub name: &'static str,
    pub title: &'static str,
    pub load: Load,
    pub clients: usize,
    /// Those beside Ringbox, each with the least that Ringbox's rate should be as a multiple of its.
    beside: &'static [(System, Option<f64>)],
}

impl Work {
    pub fn runs_on(&self, system: System) -> bool {
        system == Ringbox || self.beside.iter().any(|(other, _)| *other == system)
    }

    pub fn target(&self, system: System) -> Option<f64> {
        self.beside.iter().find(|(other, _)| *other == system)?.1
    }

    /// Longer where a target depends on the figure. Three rounds of all should fit in nine minutes.
    pub fn time(&self, system: System) -> Duration {
        let mut aimed = self.beside.iter().filter(|(_, target)| target.is_some());
        let decides = aimed.any(|(other, _)| system == Ringbox || system == *other);
        Duration::from_secs(if decides { 2 } else { 1 })
    }

    /// Whether it is one large transfer, whose rate is given in MiB.
    pub fn is_large(&self) -> bool {
        matches!(self.load, Load::Files(files::Load::UploadLarge | files::Load::DownloadLarge))
    }
}

pub static WORKS: [Work; 14] = [
    Work {
        name: "upload-large",
        title: "Upload 256 MiB, one stream",
        load: Load::Files(files::Load::UploadLarge),
        clients: 1,
        beside: &[(Garage, Some(1.5)), (GarageSync, None), (Disk, Some(0.7)), (Nginx, None)],
    },
    Work {
        name: "download-large",
        title: "Download 256 MiB, one stream",
        load: Load::Files(files::Load::DownloadLarge),
        clients: 1,
        beside: &[(Garage, Some(2.0)), (Nginx, None)],
    },
    Work {
        name: "upload-small",
        title: "Upload 4 KiB files to one folder, 64 connections",
        load: Load::Files(files::Load::UploadSmall),
        clients: 64,
        beside: &[(RingboxOther, None), (Garage, Some(5.0)), (GarageSync, None), (Nginx, None)],
    },
    Work {
        name: "download-small",
        title: "Download 4 KiB files, 512 connections",
        load: Load::Files(files::Load::DownloadSmall),
        clients: 512,
        beside: &[(RingboxOther, None), (Garage, Some(5.0)), (Nginx, None)],
    },
    Work {
        name: "put",
        title: "PUT one 100-byte cell, 64 at a time",
        load: Load::Cells(cells::Load::Put),
        clients: 64,
        beside: &[(RingboxOther, None), (Etcd, Some(1.0))],
    },
    Work {
        name: "get",
        title: "Linearizable GET of one cell, 64 at a time",
        load: Load::Cells(cells::Load::Get),
        clients: 64,
        beside: &[(RingboxOther, None), (Etcd, Some(1.0))],
    },
    Work {
        name: "cput",
        title: "CPUT of 64 cells in one row",
        load: Load::Cells(cells::Load::Cput),
        clients: 64,
        beside: &[(Etcd, None)],
    },
    Work {
        name: "put-spread",
        title: "PUT to 64 rows, a client each",
        load: Load::Cells(cells::Load::PutSpread),
        clients: 64,
        beside: &[(Etcd, None)],
    },
    Work {
        name: "mail",
        title: "10 KB messages from 16 senders, until all can be read",
        load: Load::Mail,
        clients: 16,
        beside: &[(RingboxOther, None), (Postfix, Some(3.0))],
    },
    Work {
        name: "upload-alone",
        title: "Upload 4 KiB files, one client",
        load: Load::Files(files::Load::UploadSmall),
        clients: 1,
        beside: &[(Garage, None), (GarageSync, None)],
    },
    Work {
        name: "download-alone",
        title: "Download 4 KiB files, one client",
        load: Load::Files(files::Load::DownloadSmall),
        clients: 1,
        beside: &[(Garage, None)],
    },
    Work {
        name: "put-alone",
        title: "PUT one cell, one client",
        load: Load::Cells(cells::Load::Put),
        clients: 1,
        beside: &[(Etcd, None)],
    },
    Work {
        name: "get-alone",
        title: "Linearizable GET, one client",
        load: Load::Cells(cells::Load::Get),
        clients: 1,
        beside: &[(Etcd, None)],
    },
    Work {
        name: "mail-alone",
        title: "10 KB messages, one sender",
        load: Load::Mail,
        clients: 1,
        beside: &[(Postfix, None)],
    },
];
