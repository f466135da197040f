//! dbt builds `examples/dbt`, in which each product sells n units on day n.

use std::process::Command;
use std::{env, fs};

use serde_json::Value;

use crate::support::{Lake, Server, files_under, finish, repository};

const PROJECT: &str = "project";

fn copy_example(lake: &Lake) {
    let example = repository().join("examples/dbt");
    for file in files_under(&example) {
        let name = file.strip_prefix(&example).unwrap();
        // Someone may have run the example in place.
        if !name.starts_with("target") {
            lake.write_beside(&format!("{PROJECT}/{}", name.display()), fs::read(&file).unwrap());
        }
    }
}

#[track_caller]
fn dbt(server: &Server, arguments: &[&str]) {
    let mut command = Command::new("sh");
    // The caller's own settings could lead dbt to another database.
    for (name, _) in env::vars_os() {
        if ["PG", "DBT_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    // dbt reports its errors on stdout, and a failure shows stderr.
    command.args(["-c", r#"dbt "$@" >&2"#, "sh"]).args(arguments);
    command.current_dir(server.lake.beside(PROJECT)).env("PGPORT", server.port.to_string()).env("DO_NOT_TRACK", "1");
    finish(&mut command).ok();
}

fn table_folders(lake: &Lake) -> Vec<String> {
    let entries = fs::read_dir(lake.path().join("Tables/shop")).unwrap();
    let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn the_example_builds_twice_and_each_table_keeps_the_folder_of_its_name() {
    let server = Lake::new().serve(&[]);
    let lake = &server.lake;
    let rows = |sql: &str| server.wire().query(sql).lines();
    let by_product = "SELECT sku, units, revenue FROM shop.product_sales ORDER BY sku";
    let by_day = "SELECT count(*), sum(revenue) FROM shop.daily_sales";
    let folders = ["daily_sales", "price_history", "product_sales", "products"];
    copy_example(lake);

    // 1 + ... + 10 = 55 units of each product, at 2.50 + 4.00 + 10.00 = 16.50.
    dbt(&server, &["build"]);
    assert_eq!(rows(by_product), ["A|55|137.50", "B|55|220.00", "C|55|550.00"]);
    assert_eq!(rows(by_day), ["10|907.50"]);
    assert_eq!(table_folders(lake), folders);

    // dbt's own table materialization would drop this view.
    server.wire().query("CREATE VIEW total AS SELECT sum(units) AS units FROM shop.product_sales").ok();
    let seed = lake.beside(PROJECT).join("seeds/products.csv");
    fs::write(&seed, fs::read_to_string(&seed).unwrap().replace("10.00", "13.50")).unwrap();

    // 1 + ... + 20 = 210 units. Days 1 to 9 keep their 45 * 16.50, and days 10 to 20 get 165 * 20.00.
    dbt(&server, &["build", "--vars", "days: 20"]);
    assert_eq!(rows(by_product), ["A|210|525.00", "B|210|840.00", "C|210|2835.00"]);
    assert_eq!(rows(by_day), ["20|4042.50"]);
    assert_eq!(rows("SELECT units FROM total"), ["630"]);
    let history = "SELECT sku, price, dbt_valid_to IS NULL FROM shop.price_history ORDER BY sku, dbt_valid_from";
    assert_eq!(rows(history), ["A|2.50|t", "B|4.00|t", "C|10.00|f", "C|13.50|t"]);
    assert_eq!(table_folders(lake), folders);
    let folder = "Tables/shop/product_sales";
    assert_eq!(lake.peer(&["query", folder, "SELECT sku, units FROM t"]), ["A|210", "B|210", "C|210"]);
    assert_eq!(lake.peer(&["query", folder, "SELECT sku, units FROM t", "0"]), ["A|55", "B|55", "C|55"]);

    dbt(&server, &["docs", "generate"]);
    let catalog = fs::read(lake.beside(PROJECT).join("target/catalog.json")).unwrap();
    let catalog: Value = serde_json::from_slice(&catalog).unwrap();
    let table = &catalog["nodes"]["model.shop.product_sales"];
    assert_eq!(table["metadata"]["comment"], "Sales of each product");
    assert_eq!(table["columns"]["revenue"]["type"], "numeric(12,2)");
    assert_eq!(table["columns"]["revenue"]["comment"], "At today's prices");
    assert_eq!(catalog["nodes"]["model.shop.order_lines"]["metadata"]["type"], "VIEW");
}
