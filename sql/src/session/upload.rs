//! Storing a client's file under `Files/`, by the rules of `COPY TO` a file. It appears whole or not at all.

use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use futures::stream::BoxStream;
use lakewire_catalog::access::Privilege;
use lakewire_catalog::{Isolation, Name, Transaction};
use lakewire_delta::Location;
use lakewire_error::{Error, Result, SqlState};
use object_store::buffered::BufWriter;
use tokio::io::AsyncWriteExt;

use super::{Session, clock, contained};
use crate::authorize::check_writable;
use crate::environment::Environment;
use crate::resolve::Resolver;

const FILES_FOLDER: &str = "Files";
/// Each is 10 MB, so this bounds the memory of an upload.
const PARTS_IN_FLIGHT: usize = 2;

impl Session {
    /// Gives the file's size. It is part of no transaction. To stop it, cancel it: one that is dropped may leave
    /// parts behind in a bucket.
    pub async fn upload(
        &mut self,
        path: &str,
        overwrites: bool,
        content: BoxStream<'static, Result<Bytes>>,
    ) -> Result<u64> {
        let (mut env, mut interrupt) = (self.environment(clock()), self.interrupt());
        Arc::make_mut(&mut env.settings).read_only |= self.is_read_only();
        let file = contained(interrupt.guard(Box::pin(destination(&env, path)))).await?;
        let mut writer =
            BufWriter::new(Arc::clone(file.store()), file.path().clone()).with_max_concurrency(PARTS_IN_FLIGHT);
        let receive = async {
            check_free(&file, path, overwrites).await?;
            let size = pass(content, &mut writer).await?;
            // Of two uploads to one new name, the second to end must find the first.
            let turn = env.engine.retry_turn(Name::new(file.path().as_ref())).await;
            check_free(&file, path, overwrites).await?;
            Ok((size, turn))
        };
        let received = interrupt.guard(receive).await;
        match received {
            Ok((size, _turn)) => {
                writer.shutdown().await?;
                Ok(size)
            }
            Err(error) => {
                let _ = writer.abort().await;
                Err(error)
            }
        }
    }
}

async fn destination(env: &Environment, path: &str) -> Result<Location> {
    check_writable(env, "an upload")?;
    let outside = || {
        Error::new(SqlState::INSUFFICIENT_PRIVILEGE, format!("permission denied to write \"{}\"", path.escape_debug()))
            .with_detail("An upload goes under Files/.")
    };
    let segments: Vec<&str> = path.split('/').collect();
    if segments.len() < 2 || segments[0] != FILES_FOLDER || segments.contains(&"..") {
        return Err(outside());
    }
    if segments.contains(&"") || segments.contains(&".") {
        let error = Error::invalid_parameter(format!("invalid path \"{}\"", path.escape_debug()));
        return Err(error.with_hint("Name one file, as in Files/sales/orders.csv."));
    }
    let transaction = Transaction::begin(&env.engine.lake, Isolation::ReadCommitted);
    let resolver = Resolver { env, transaction: &transaction, temporary: None };
    let file = resolver.locate(path, Privilege::WriteFiles).await?;
    // A symbolic link may lead elsewhere in the lake. A shortcut is meant to.
    let places = transaction.places().await?;
    let links = resolver.storage().lake().join(FILES_FOLDER)?;
    let is_in_files = places.resolve(FILES_FOLDER).is_ok_and(|files| file.is_within(&files))
        || places.shortcuts().iter().any(|one| one.link.is_within(&links) && file.is_within(&one.target));
    if !is_in_files {
        return Err(outside());
    }
    transaction.check_plain_file(&file).await?;
    if file.has_files().await? {
        return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{path}\" is a folder")));
    }
    Ok(file)
}

async fn check_free(file: &Location, path: &str, overwrites: bool) -> Result<()> {
    if !overwrites && file.exists().await? {
        return Err(Error::new(SqlState::DUPLICATE_OBJECT, format!("file \"{path}\" already exists")));
    }
    Ok(())
}

async fn pass(mut content: BoxStream<'static, Result<Bytes>>, writer: &mut BufWriter) -> Result<u64> {
    let mut size = 0;
    while let Some(bytes) = content.try_next().await? {
        writer.write_all(&bytes).await?;
        size += bytes.len() as u64;
    }
    Ok(size)
}
