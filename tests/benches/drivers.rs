//! Why the store runs its statements through rusqlite: `cargo bench -p ringbox-tests --bench drivers`.
//!
//! Both drivers write and read back the same small cells in one transaction, in memory, so that what
//! is left is the cost of the driver and of SQLite itself.

use std::time::Instant;

use ringbox_tests::measure::Samples;
use sqlx::Connection;

const CELLS: i64 = 20_000;
const ROUNDS: usize = 5;
const BEGIN: &str = "CREATE TABLE cells (id INTEGER PRIMARY KEY, value BLOB); BEGIN";
const PUT: &str = "INSERT INTO cells VALUES (?, ?)";
const GET: &str = "SELECT value FROM cells WHERE id = ?";
const VALUE: &[u8] = &[7; 100];

fn micros_a_statement(began: Instant) -> f64 {
    began.elapsed().as_secs_f64() * 1e6 / (2 * CELLS) as f64
}

fn by_rusqlite() -> rusqlite::Result<f64> {
    let connection = rusqlite::Connection::open_in_memory()?;
    connection.execute_batch(BEGIN)?;
    let began = Instant::now();
    for id in 0..CELLS {
        connection.prepare_cached(PUT)?.execute((id, VALUE))?;
        let value: Vec<u8> = connection.prepare_cached(GET)?.query_row([id], |row| row.get(0))?;
        assert_eq!(value, VALUE);
    }
    Ok(micros_a_statement(began))
}

async fn by_sqlx() -> sqlx::Result<f64> {
    let connection = &mut sqlx::SqliteConnection::connect("sqlite::memory:").await?;
    sqlx::raw_sql(BEGIN).execute(&mut *connection).await?;
    let began = Instant::now();
    for id in 0..CELLS {
        sqlx::query(PUT).bind(id).bind(VALUE).execute(&mut *connection).await?;
        let value: Vec<u8> = sqlx::query_scalar(GET).bind(id).fetch_one(&mut *connection).await?;
        assert_eq!(value, VALUE);
    }
    Ok(micros_a_statement(began))
}

#[tokio::main]
async fn main() {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        rounds.push([by_rusqlite().unwrap(), by_sqlx().await.unwrap()]);
    }
    let [rusqlite, sqlx] =
        [0, 1].map(|side| Samples::from_iter(rounds.iter().map(|it| it[side])).median());
    println!(
        "A statement takes {rusqlite:.1} µs by rusqlite and {sqlx:.1} µs by sqlx: {:.0} times as long.",
        sqlx / rusqlite
    );
}
