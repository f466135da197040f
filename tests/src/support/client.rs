use tokio::time::timeout;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Config, Error, NoTls, SimpleQueryMessage};

use super::PATIENCE;

/// A tokio-postgres connection, with assertions over the simple protocol.
pub struct Client {
    pub driver: tokio_postgres::Client,
}

impl Client {
    pub async fn connect(port: u16, database: &str) -> Result<Self, Error> {
        let mut config = Config::new();
        config.host("127.0.0.1").port(port).user("admin").dbname(database);
        let (driver, connection) = config.connect(NoTls).await?;
        tokio::spawn(connection);
        Ok(Self { driver })
    }

    /// The rows of all statements in the text, each with its cells joined by `|`.
    pub async fn attempt(&self, sql: &str) -> Result<Vec<String>, Error> {
        let answer = timeout(PATIENCE, self.driver.simple_query(sql)).await;
        let mut rows = Vec::new();
        for message in answer.unwrap_or_else(|_| panic!("no answer to: {sql}"))? {
            if let SimpleQueryMessage::Row(row) = message {
                let cells: Vec<&str> = (0..row.len()).map(|column| row.get(column).unwrap_or("NULL")).collect();
                rows.push(cells.join("|"));
            }
        }
        Ok(rows)
    }

    pub async fn rows(&self, sql: &str) -> Vec<String> {
        self.attempt(sql).await.unwrap_or_else(|error| panic!("{sql}\nfailed: {error:?}"))
    }

    pub async fn ok(&self, sql: &str) {
        self.rows(sql).await;
    }

    /// The only row.
    pub async fn value(&self, sql: &str) -> String {
        let mut rows = self.rows(sql).await;
        assert_eq!(rows.len(), 1, "{sql}\ngave {rows:?}");
        rows.remove(0)
    }

    /// Asserts the SQLSTATE and gives the message with its detail, hint and context.
    pub async fn fails(&self, sql: &str, code: &str) -> String {
        let error = self.attempt(sql).await.expect_err(sql);
        assert_eq!(error.code().map(SqlState::code), Some(code), "{sql}\nfailed: {error:?}");
        let report = error.as_db_error().unwrap();
        format!("{report}\n{}", report.where_().unwrap_or_default())
    }
}
