//! Uploads.

use std::fs;
use std::io::Write;

use reqwest::{Method, RequestBuilder};
use serde_json::json;

use super::{Console, Page, answered, refused};
use crate::operations::socket;
use crate::support::{eventually, files_under};

/// More than is sent to a store in one piece.
const LARGE: usize = 12 << 20;

fn upload(page: &Page, path: &str, content: impl Into<Vec<u8>>) -> RequestBuilder {
    let content: Vec<u8> = content.into();
    page.request(Method::PUT, "/api/files").query(&[("path", path)]).body(content)
}

#[tokio::test]
async fn an_upload_can_be_queried_and_is_replaced_only_when_asked() {
    let console = Console::serve(&[]);
    let (page, path) = (console.admin().await, "Files/new folder/é & co+1%.csv");
    assert_eq!(answered(upload(&page, path, "n\n1\n"), 201).await, json!({ "path": path, "size": 4 }));
    let read = format!("SELECT n FROM read_files('{path}')");
    refused(upload(&page, path, vec![b'2'; LARGE]), 409, "42710").await;
    assert_eq!(page.run(&read).await.rows(), ["1"]);
    answered(upload(&page, path, "n\n30\n").query(&[("overwrite", "true")]), 201).await;
    assert_eq!(page.run(&read).await.rows(), ["30"]);
    refused(upload(&page, "Files/new folder", "x"), 400, "42809").await;
}

#[tokio::test]
async fn a_large_upload_arrives_whole() {
    let console = Console::serve(&["--max-message-size", "1MB"]);
    let content: Vec<u8> = (0..LARGE).map(|index| (index % 251) as u8).collect();
    let stored = answered(upload(&console.admin().await, "Files/large", content.clone()), 201).await;
    assert_eq!(stored["size"], LARGE);
    assert!(fs::read(console.server.lake.path().join("Files/large")).unwrap() == content);
}

#[tokio::test]
async fn an_upload_that_breaks_off_leaves_the_old_file() {
    let console = Console::serve(&[]);
    let (page, folder) = (console.admin().await, console.server.lake.path().join("Files"));
    console.server.lake.write("Files/data", "old");
    let mut stream = socket(console.port());
    let head = format!(
        "PUT /api/files?path=Files/data&overwrite=true HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {}\r\n\
         Content-Length: {}\r\n\r\n",
        page.token,
        LARGE + 1
    );
    stream.write_all(head.as_bytes()).unwrap();
    stream.write_all(&vec![b'x'; LARGE]).unwrap();
    eventually("a draft is written", || files_under(&folder).len() == 2);
    drop(stream);
    eventually("the draft is removed", || files_under(&folder).len() == 1);
    assert_eq!(fs::read_to_string(folder.join("data")).unwrap(), "old");
}

#[cfg(unix)]
#[tokio::test]
async fn an_upload_stays_under_files() {
    let console = Console::serve(&[]);
    let (page, lake) = (console.admin().await, &console.server.lake);
    page.run("CREATE TABLE t (n int); CREATE TABLE outer_table (n int) LOCATION 'Files/table'").await.ok();
    lake.write_beside("outside/kept", "");
    std::os::unix::fs::symlink(lake.beside("outside"), lake.path().join("Files/out")).unwrap();
    std::os::unix::fs::symlink(lake.path(), lake.path().join("Files/up")).unwrap();
    let absolute = lake.beside("outside/planted").display().to_string();
    for path in [
        "planted",
        "Files",
        "Tables/public/t/planted",
        "_lakewire/planted",
        "Files/../planted",
        "Files/../../outside/planted",
        "Files/out/planted",
        "Files/up/planted",
        "Files/table/planted",
        "Files/new/_delta_log/planted",
        absolute.as_str(),
    ] {
        refused(upload(&page, path, "x"), 403, "42501").await;
    }
    for path in ["Files/", "Files//planted", "Files/line\nbreak"] {
        refused(upload(&page, path, "x"), 400, "22023").await;
    }
    refused(page.request(Method::PUT, "/api/files"), 400, "08P01").await;
    fs::remove_file(lake.path().join("Files/up")).unwrap();
    assert!(!files_under(&lake.beside("")).iter().any(|file| file.ends_with("planted")));
}

#[tokio::test]
async fn an_upload_needs_the_right_to_write_there() {
    let console = Console::serve(&[]);
    let grants = "CREATE USER ana; GRANT WRITE FILES ON LOCATION 'Files/ana' TO ana;
                  GRANT READ FILES ON LOCATION 'Files/shared' TO ana";
    console.admin().await.run(grants).await.ok();
    let ana = console.page("ana", "").await;
    answered(upload(&ana, "Files/ana/a.csv", "x"), 201).await;
    for path in ["Files/a.csv", "Files/shared/a.csv", "Files/anatomy/a.csv"] {
        refused(upload(&ana, path, "x"), 403, "42501").await;
    }
}

#[tokio::test]
async fn a_read_only_server_takes_no_upload() {
    for flag in ["--read-only", "--set=default_transaction_read_only=on"] {
        let console = Console::serve(&[flag]);
        assert_eq!(answered(console.login("admin", ""), 200).await["read_only"], true);
        refused(upload(&console.admin().await, "Files/a.csv", "x"), 403, "25006").await;
    }
}
