//! The order lines of an invented outdoor shop, the same at every run.
//!
//! Sales grow each year, peak in summer and before Christmas, and follow the seasons by category. About one line
//! in twenty has a fault for the silver layer to mend.

use std::io;
use std::ops::RangeInclusive;

use chrono::{Datelike, NaiveDate, Weekday};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

const FIRST_YEAR: i32 = 2023;
pub(super) const YEARS: RangeInclusive<i32> = FIRST_YEAR..=2025;

const HEADER: [&str; 12] = [
    "order_number",
    "line_number",
    "order_date",
    "customer_name",
    "email",
    "country",
    "sku",
    "product_name",
    "category",
    "quantity",
    "unit_price",
    "discount",
];

/// Orders on a weekday of each month, in the first year.
const DAILY_ORDERS: [u32; 12] = [8, 7, 9, 10, 12, 14, 15, 13, 10, 9, 14, 17];

const GIVEN_NAMES: &str = "Ada Amir Bea Carlos Chen Dara Elif Emma Farah Felix Grace Hana Hugo Ines Ivan Jonas Kofi \
    Lena Liam Maya Mei Nadia Noah Olga Omar Priya Rosa Sven Tariq Yuki";
const FAMILY_NAMES: &str = "Abara Berg Bianchi Clarke Costa Dubois Eriksen Fischer Garcia Haddad Ito Jansen Kaya Kim \
    Kowalski Larsen Martin Mensah Moreau Nguyen Novak Okafor Patel Quinn Rossi Santos Schmidt Tanaka Walsh Weber \
    Wong Young";
const COUNTRIES: [&str; 7] = ["United States", "Germany", "United Kingdom", "Canada", "France", "Australia", "Japan"];

#[derive(Clone, Copy)]
enum Season {
    Summer,
    Winter,
    AllYear,
}

/// Name, category, price in cents in the first year, and when it sells. The best sellers come first.
const PRODUCTS: [(&str, &str, u32, Season); 20] = [
    ("Steel Bottle, 1 L", "Accessories", 2_400, Season::AllYear),
    ("Merino Socks", "Clothing", 1_800, Season::AllYear),
    ("Headlamp", "Accessories", 3_900, Season::AllYear),
    ("Sun Hat", "Clothing", 2_700, Season::Summer),
    ("Insulated Gloves", "Clothing", 4_500, Season::Winter),
    ("Day Pack, 22 L", "Packs", 7_900, Season::AllYear),
    ("Camp Stove", "Camping", 6_500, Season::Summer),
    ("Fleece Jacket", "Clothing", 8_900, Season::Winter),
    ("Trail Shoes", "Footwear", 12_900, Season::AllYear),
    ("Sleeping Mat", "Camping", 9_500, Season::Summer),
    ("Rain Shell", "Clothing", 16_900, Season::AllYear),
    ("River Sandals", "Footwear", 5_900, Season::Summer),
    ("Trekking Poles", "Accessories", 8_500, Season::AllYear),
    ("Snow Boots", "Footwear", 14_900, Season::Winter),
    ("Down Sleeping Bag", "Camping", 25_900, Season::Summer),
    ("Down Parka", "Clothing", 29_900, Season::Winter),
    ("Trekking Pack, 60 L", "Packs", 21_900, Season::AllYear),
    ("Two-Person Tent", "Camping", 34_900, Season::Summer),
    ("Snowshoes", "Footwear", 18_900, Season::Winter),
    ("Family Tent", "Camping", 59_900, Season::Summer),
];

struct Customer {
    name: String,
    email: String,
    country: &'static str,
}

/// One year's file.
pub(super) fn csv(year: i32) -> io::Result<Vec<u8>> {
    let customers = customers();
    let mut rng = StdRng::seed_from_u64(u64::from(year.unsigned_abs()));
    let mut file = csv::Writer::from_writer(Vec::new());
    file.write_record(HEADER)?;
    let mut orders = 0;
    for date in (1..=366).filter_map(|day| NaiveDate::from_yo_opt(year, day)) {
        for _ in 0..order_count(date, &mut rng) {
            orders += 1;
            let order = format!("SO{year}-{orders:05}");
            let customer = &customers[favouring_first(customers.len(), &mut rng)];
            for line in 1..=1 + favouring_first(5, &mut rng) {
                let fields = order_line(&order, line, date, customer, &mut rng);
                let sent_twice = rng.random_ratio(1, 100);
                file.write_record(&fields)?;
                if sent_twice {
                    file.write_record(&fields)?;
                }
            }
        }
    }
    file.into_inner().map_err(|error| error.into_error())
}

fn customers() -> Vec<Customer> {
    let mut rng = StdRng::seed_from_u64(0);
    let mut customers = Vec::new();
    for given in GIVEN_NAMES.split_whitespace() {
        for family in FAMILY_NAMES.split_whitespace() {
            let customer = Customer {
                name: format!("{given} {family}"),
                email: format!("{given}.{family}@example.com").to_lowercase(),
                country: COUNTRIES[favouring_first(COUNTRIES.len(), &mut rng)],
            };
            // The first ones become the regulars, who should not all be called Ada.
            let place = rng.random_range(0..=customers.len());
            customers.insert(place, customer);
        }
    }
    customers
}

fn years_open(date: NaiveDate) -> u32 {
    date.year().abs_diff(FIRST_YEAR)
}

fn order_count(date: NaiveDate, rng: &mut StdRng) -> u32 {
    let weekend = if matches!(date.weekday(), Weekday::Sat | Weekday::Sun) { 30 } else { 0 };
    let percent = rng.random_range(70..130_u32) + 20 * years_open(date) + weekend;
    DAILY_ORDERS[date.month0() as usize] * percent / 100
}

fn order_line(order: &str, line: usize, date: NaiveDate, customer: &Customer, rng: &mut StdRng) -> [String; 12] {
    let product = pick_product(date, rng);
    let (product_name, category, first_price, _) = PRODUCTS[product];
    let cents = first_price * (100 + 4 * years_open(date)) / 100;
    let on_sale = rng.random_ratio(if date.month() == 11 { 6 } else { 1 }, 10);

    let mut name = customer.name.clone();
    let mut email = customer.email.clone();
    let mut category = category.to_owned();
    let mut quantity = (1 + favouring_first(if cents < 5_000 { 4 } else { 2 }, rng)).to_string();
    match rng.random_range(0..200_u32) {
        0 | 1 => name.clear(),
        2 | 3 => name = format!("  {} ", name.to_lowercase()),
        4 | 5 => email.make_ascii_uppercase(),
        6 => category.make_ascii_uppercase(),
        7 => quantity.clear(),
        _ => {}
    }
    [
        order.to_owned(),
        line.to_string(),
        date.to_string(),
        name,
        email,
        customer.country.to_owned(),
        format!("P-{}", 101 + product),
        product_name.to_owned(),
        category,
        quantity,
        format!("{}.{:02}", cents / 100, cents % 100),
        if on_sale { format!("0.{}", 5 * rng.random_range(2..=5_u32)) } else { String::new() },
    ]
}

/// A product that is out of season sells a quarter as often.
fn pick_product(date: NaiveDate, rng: &mut StdRng) -> usize {
    let is_summer = (4..=9).contains(&date.month());
    loop {
        let product = favouring_first(PRODUCTS.len(), rng);
        let in_season = match PRODUCTS[product].3 {
            Season::Summer => is_summer,
            Season::Winter => !is_summer,
            Season::AllYear => true,
        };
        if in_season || rng.random_ratio(1, 4) {
            return product;
        }
    }
}

/// A number below `count`, each less likely than the one before.
fn favouring_first(count: usize, rng: &mut StdRng) -> usize {
    let (first, second): (usize, usize) = (rng.random_range(0..count), rng.random_range(0..count));
    first.min(second)
}
