//! Deletion vectors: the positions of the rows that a data file no longer has.

use bytes::Bytes;
use delta_kernel::actions::deletion_vector::{self as kernel_vector, DeletionVectorStorageType as Kind};
use delta_kernel::actions::deletion_vector_writer::{KernelDeletionVector, StreamingDeletionVectorWriter};
use deltalake::kernel::{DeletionVectorDescriptor, StorageType};
use lakewire_error::{Error, Result};
use object_store::ObjectStoreExt;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use roaring::RoaringTreemap;
use uuid::Uuid;

use crate::{Location, Staging, kernel};

const ENCODED_ID_LENGTH: usize = 20;
/// The kernel reads a whole file for each vector in it, so few share one.
const VECTORS_IN_A_FILE: usize = 16;

fn file_name(id: Uuid) -> String {
    format!("deletion_vector_{id}.bin")
}

/// None for a vector that is in the log itself.
pub(crate) fn file_of(table: &Location, vector: &DeletionVectorDescriptor) -> Result<Option<Location>> {
    let text = &vector.path_or_inline_dv;
    let relative = || {
        let (folder, id) = text.split_at_checked(text.len().checked_sub(ENCODED_ID_LENGTH)?)?;
        let name = file_name(Uuid::from_slice(&z85::decode(id).ok()?).ok()?);
        Some(if folder.is_empty() { name } else { format!("{folder}/{name}") })
    };
    match vector.storage_type {
        StorageType::Inline => Ok(None),
        StorageType::AbsolutePath => table.follow(text).map(Some),
        StorageType::UuidRelativePath => {
            let path = relative().ok_or_else(|| kernel::damaged(table, "A deletion vector has an invalid path"))?;
            table.join(&path).map(Some)
        }
    }
}

pub(crate) async fn read(table: &Location, vector: &DeletionVectorDescriptor) -> Result<RoaringTreemap> {
    let file = file_of(table, vector)?;
    let (folder, name) = (file.as_ref().and_then(Location::parent), file.as_ref().map(|file| file.name().to_owned()));
    let DeletionVectorDescriptor { path_or_inline_dv: inline, offset, size_in_bytes, cardinality, .. } = vector.clone();
    let read = kernel::with_engine(table, folder.as_ref().unwrap_or(table), move |engine, root| {
        let (kind, place) = match name {
            Some(name) => (Kind::PersistedAbsolute, format!("{root}{}", utf8_percent_encode(&name, NON_ALPHANUMERIC))),
            None => (Kind::Inline, inline),
        };
        kernel_vector::DeletionVectorDescriptor::try_new(kind, place, offset, size_in_bytes, cardinality)?
            .read(engine.storage_handler(), &root)
    });
    match (read.await, file) {
        (Ok(rows), _) if rows.len() != cardinality.unsigned_abs() => {
            Err(kernel::damaged(table, "A deletion vector has another number of rows than the log says"))
        }
        (Err(_), Some(file)) if !file.exists().await? => Err(crate::file::missing(&file)),
        (read, _) => read,
    }
}

pub(crate) async fn write(
    staging: &std::sync::Arc<Staging>,
    vectors: &[RoaringTreemap],
) -> Result<Vec<DeletionVectorDescriptor>> {
    let mut descriptors = Vec::new();
    for vectors in vectors.chunks(VECTORS_IN_A_FILE) {
        let (id, mut bytes) = (Uuid::new_v4(), Vec::new());
        let mut writer = StreamingDeletionVectorWriter::new(&mut bytes);
        for rows in vectors {
            let mut vector = KernelDeletionVector::new();
            vector.add_deleted_row_indexes(rows);
            let written = writer.write_deletion_vector(vector).map_err(Error::internal)?;
            descriptors.push(DeletionVectorDescriptor {
                storage_type: StorageType::UuidRelativePath,
                path_or_inline_dv: z85::encode(id.as_bytes()),
                offset: Some(written.offset),
                size_in_bytes: written.size_in_bytes,
                cardinality: written.cardinality,
            });
        }
        writer.finalize().map_err(Error::internal)?;
        staging.folder().put(&file_name(id).into(), Bytes::from(bytes).into()).await?;
    }
    Ok(descriptors)
}
