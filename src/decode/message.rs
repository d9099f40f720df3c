//! A Kafka message, as far as decoding needs it.

#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub value: Option<&'a [u8]>,
    pub key: Option<&'a [u8]>,
    pub headers: &'a dyn Headers,
}

impl<'a> Message<'a> {
    /// A message with no key and no headers.
    pub fn of(value: &'a [u8]) -> Self {
        Self {
            value: Some(value),
            key: None,
            headers: &(),
        }
    }
}

/// Names are bytes because producers aren't held to UTF-8.
pub trait Headers {
    /// The value of the last header with this name.
    fn get(&self, name: &[u8]) -> Option<&[u8]>;
}

impl Headers for () {
    fn get(&self, _name: &[u8]) -> Option<&[u8]> {
        None
    }
}

impl Headers for Vec<(Vec<u8>, Vec<u8>)> {
    fn get(&self, name: &[u8]) -> Option<&[u8]> {
        let (_, value) = self.iter().rfind(|(candidate, _)| candidate == name)?;
        Some(value)
    }
}
