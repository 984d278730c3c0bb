//! Tells day from month in dates such as `01/05/24`, by all such dates of one input.

use super::spellings::{Day, Numbers, full_year};
use jiff::civil::Date;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Order {
    Year,
    Month,
    Day,
}

const ORDERS: [Order; 3] = [Order::Year, Order::Month, Order::Day];

impl Order {
    /// `None` if there is no such day.
    fn read(self, numbers: Numbers) -> Option<(Day, Date)> {
        let Numbers { first, second, third, .. } = numbers;
        let (year, month, day) = match self {
            Self::Year => (Some(first.into()), second, third.filter(|&day| day < 32)? as i8),
            Self::Month => (third, first, second),
            Self::Day => (third, second, first),
        };
        let year = year.map(full_year);
        // A year that has a 29 February.
        let date = Date::new(year.unwrap_or(2000), month, day).ok()?;
        Some((Day { year, month, day }, date))
    }
}

/// What speaks against an order, the weightiest first.
#[derive(Clone, Copy, Debug, Default)]
struct Evidence {
    is_ruled_out: bool,
    reaches_the_future: bool,
    /// From each date to the next: a log moves by days, and not by months.
    travelled_days: u64,
    last: Option<Date>,
}

/// For the dates of one length.
#[derive(Debug, Default)]
pub(super) struct Orders {
    evidence: [Evidence; 3],
    latest: Option<Numbers>,
    /// Once a line has been given a time, later ones follow it while they can.
    chosen: Option<Order>,
    /// Lines that another order would have given another day.
    guessed_lines: u64,
    /// Those of them whose order was ruled out later, and that order.
    misread: Option<(u64, Order)>,
}

impl Orders {
    pub fn observe(&mut self, numbers: Numbers, horizon: Date) {
        // Android's dates have no other order.
        let is_android = numbers.third.is_none() && numbers.separator == b'-';
        let is_usual = |order| match order {
            Order::Year => !numbers.is_casual,
            Order::Month => true,
            Order::Day => !is_android || numbers.first > 12,
        };
        let dates =
            ORDERS.map(|order| order.read(numbers).filter(|_| is_usual(order)).map(|it| it.1));
        if !self.possible().any(|order| dates[order as usize].is_some()) {
            return;
        }
        self.latest = Some(numbers);
        for (evidence, date) in self.evidence.iter_mut().zip(dates) {
            evidence.is_ruled_out |= date.is_none();
            evidence.reaches_the_future |= date > Some(horizon);
            if let (Some(last), Some(date)) = (std::mem::replace(&mut evidence.last, date), date) {
                evidence.travelled_days += date.duration_since(last).as_hours().unsigned_abs() / 24;
            }
        }
    }

    pub fn is_undecided(&self) -> bool {
        self.latest.is_some() && self.possible().count() > 1
    }

    fn possible(&self) -> impl Iterator<Item = Order> {
        ORDERS.into_iter().filter(|&order| !self.evidence[order as usize].is_ruled_out)
    }

    fn choose(&self, numbers: Numbers) -> Option<(Order, Day)> {
        let custom = match numbers.separator {
            b'.' if numbers.third.is_some() => [Order::Day, Order::Month, Order::Year],
            b'-' if numbers.third.is_some() => [Order::Year, Order::Day, Order::Month],
            _ => ORDERS,
        };
        let readings = custom.into_iter().filter_map(|order| Some((order, order.read(numbers)?.0)));
        readings.min_by_key(|&(order, _)| {
            let it = self.evidence[order as usize];
            (it.is_ruled_out, self.chosen != Some(order), it.reaches_the_future, it.travelled_days)
        })
    }

    pub fn read(&self, numbers: Numbers) -> Option<Day> {
        self.choose(numbers).map(|(_, day)| day)
    }

    /// Notes that a line has been given this date.
    pub fn take(&mut self, numbers: Numbers, horizon: Date) {
        let Some((order, day)) = self.choose(numbers) else { return };
        self.chosen.get_or_insert(order);
        self.observe(numbers, horizon);
        if let Some(wrong) = self.chosen.filter(|&it| self.evidence[it as usize].is_ruled_out) {
            let lines = std::mem::take(&mut self.guessed_lines);
            self.misread = self.misread.or((lines > 0).then_some((lines, wrong)));
            self.chosen = Some(order);
        }
        let has_other = self.possible().any(|it| it.read(numbers).is_some_and(|it| it.0 != day));
        self.guessed_lines += u64::from(has_other);
    }

    pub fn doubt(&self) -> Option<String> {
        let (numbers, order) = (self.latest?, self.chosen?);
        let name = |order| {
            let parts =
                [["year", "month", "day"], ["month", "day", "year"], ["day", "month", "year"]];
            parts[order as usize][..2 + usize::from(numbers.third.is_some())].join("/")
        };
        match self.misread {
            Some((lines, wrong)) => Some(format!(
                "dates were read as {} until one proved to be {}, so {} the wrong day",
                name(wrong),
                name(order),
                super::lines_have(lines),
            )),
            None => (self.is_undecided() && self.guessed_lines > 0).then(|| {
                format!("its dates can be read in several ways, and were read as {}", name(order))
            }),
        }
    }
}
