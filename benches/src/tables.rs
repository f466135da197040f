//! The eight tables, as `<table>.csv` with a header row.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use tpchgen::csv::{CustomerCsv, LineItemCsv, NationCsv, OrderCsv, PartCsv, PartSuppCsv, RegionCsv, SupplierCsv};
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator, PartSuppGenerator,
    RegionGenerator, SupplierGenerator,
};

pub fn write_all(scale: f64, folder: &Path) -> io::Result<()> {
    // The generators and their CSV forms share method names but no trait.
    macro_rules! table {
        ($name:literal, $generator:ident, $csv:ident) => {
            write(folder, $name, $csv::header(), $generator::new(scale, 1, 1).iter().map($csv::new))
        };
    }
    table!("region", RegionGenerator, RegionCsv)?;
    table!("nation", NationGenerator, NationCsv)?;
    table!("supplier", SupplierGenerator, SupplierCsv)?;
    table!("customer", CustomerGenerator, CustomerCsv)?;
    table!("part", PartGenerator, PartCsv)?;
    table!("partsupp", PartSuppGenerator, PartSuppCsv)?;
    table!("orders", OrderGenerator, OrderCsv)?;
    table!("lineitem", LineItemGenerator, LineItemCsv)
}

fn write(folder: &Path, table: &str, header: &str, rows: impl Iterator<Item = impl Display>) -> io::Result<()> {
    let mut file = BufWriter::new(File::create(folder.join(format!("{table}.csv")))?);
    writeln!(file, "{header}")?;
    for row in rows {
        writeln!(file, "{row}")?;
    }
    file.flush()
}
