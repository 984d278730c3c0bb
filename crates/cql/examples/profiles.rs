//! Adds a profile to the store in a directory, and prints them all.
//!
//! `cargo run -p logstor-cql --example profiles -- DIR NAME`

use logstor_cql::{Session, Value};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let (dir, name) = arguments.next().zip(arguments.next()).ok_or("usage: profiles DIR NAME")?;
    let mut session = Session::new(logstor::Store::open(dir)?);
    session.execute(&format!(
        "CREATE TABLE IF NOT EXISTS profiles (id uuid PRIMARY KEY, name text, joined timestamp);
         INSERT INTO profiles (id, name, joined) VALUES (uuid(), {}, currentTimestamp());",
        Value::Text(name)
    ))?;
    for row in session.query("SELECT id, name, joined FROM profiles")? {
        println!("{}", Value::List(row?));
    }
    Ok(())
}
