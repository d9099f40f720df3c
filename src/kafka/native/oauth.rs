//! Keeps every client supplied with the current token for SASL OAUTHBEARER.
//!
//! The crate asks for a token only inside `poll`, which some clients never call and others don't
//! while they block, and it passes no extensions. So one thread gives each new token to all clients.

use std::ffi::CString;
use std::sync::{Arc, Mutex, MutexGuard, Once};
use std::time::Duration;

use rdkafka::bindings as sys;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::producer::{BaseProducer, Producer, ProducerContext, ThreadedProducer};

use crate::login::{Token, TokenSupplier};
use crate::sync::lock;

const CHECK_INTERVAL: Duration = Duration::from_millis(200);

/// Every client in here is alive, because its [`Subscription`] takes it out first.
static SUBSCRIBERS: Mutex<Vec<Subscriber>> = Mutex::new(Vec::new());

struct Subscriber {
    client: *mut sys::rd_kafka_t,
    supplier: Arc<TokenSupplier>,
    given: Option<Arc<Token>>,
}

// SAFETY: librdkafka's clients may be used from any thread.
unsafe impl Send for Subscriber {}

/// A client that gets tokens for as long as it lives.
pub struct LoggedIn<T> {
    /// This is declared first, so that it is dropped before the client.
    _subscription: Option<Subscription>,
    client: T,
}

/// The address of a client among the subscribers.
struct Subscription(usize);

/// A client of the crate.
///
/// # Safety
///
/// The handle must stay valid until the value is dropped, wherever the value is moved.
pub unsafe trait HasHandle {
    fn handle(&self) -> *mut sys::rd_kafka_t;
}

macro_rules! has_handle {
    ($client:ty, $role:path, $($context:tt)+) => {
        // SAFETY: the crate's clients own their handles, and destroy them only when dropped.
        unsafe impl<C: $($context)+ + 'static> HasHandle for $client {
            fn handle(&self) -> *mut sys::rd_kafka_t {
                <Self as $role>::client(self).native_ptr()
            }
        }
    };
}

has_handle!(BaseConsumer<C>, Consumer<C>, ConsumerContext);
has_handle!(BaseProducer<C>, Producer<C>, ProducerContext);
has_handle!(ThreadedProducer<C>, Producer<C>, ProducerContext);

impl<T: HasHandle> LoggedIn<T> {
    /// Without a supplier, the client logs in by its own properties.
    pub fn new(client: T, supplier: Option<Arc<TokenSupplier>>) -> Self {
        let subscribe = |supplier| {
            static STARTED: Once = Once::new();
            STARTED.call_once(|| drop(std::thread::spawn(renew_for_ever)));
            let mut subscriber = Subscriber {
                client: client.handle(),
                supplier,
                given: None,
            };
            subscriber.update();
            subscribers().push(subscriber);
            Subscription(client.handle() as usize)
        };
        Self {
            _subscription: supplier.map(subscribe),
            client,
        }
    }
}

impl<T> std::ops::Deref for LoggedIn<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.client
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        subscribers().retain(|subscriber| subscriber.client as usize != self.0);
    }
}

fn subscribers() -> MutexGuard<'static, Vec<Subscriber>> {
    lock(&SUBSCRIBERS)
}

fn renew_for_ever() {
    loop {
        let mut suppliers: Vec<_> = subscribers().iter().map(|s| s.supplier.clone()).collect();
        suppliers.dedup_by(|a, b| Arc::ptr_eq(a, b));
        // The list is not locked during a request, so a slow issuer holds up no client. The
        // supplier logs its own failures.
        suppliers.iter().for_each(|supplier| _ = supplier.token());
        subscribers().iter_mut().for_each(Subscriber::update);
        std::thread::sleep(CHECK_INTERVAL);
    }
}

impl Subscriber {
    fn update(&mut self) {
        let Some(token) = self
            .supplier
            .cached()
            .filter(|token| self.given.as_ref() != Some(token))
        else {
            return;
        };
        let text = |text: &str| CString::new(text).unwrap_or_default();
        let pairs = self.supplier.extensions().iter();
        let extensions: Vec<_> = pairs
            .flat_map(|(name, value)| [text(name), text(value)])
            .collect();
        let mut pointers: Vec<_> = extensions.iter().map(|text| text.as_ptr()).collect();
        let (value, mut unused) = (text(token.sasl.expose()), [0; 256]);
        // SAFETY: the client is alive, and the call copies the texts. It can refuse only a token
        // that has expired, since the supplier and the settings have checked the rest.
        unsafe {
            sys::rd_kafka_oauthbearer_set_token(
                self.client,
                value.as_ptr(),
                // librdkafka converts this to microseconds.
                token.expires_at.min(i64::MAX / 2000),
                c"chh".as_ptr(),
                pointers.as_mut_ptr(),
                pointers.len(),
                unused.as_mut_ptr(),
                unused.len(),
            );
        }
        self.given = Some(token);
    }
}
