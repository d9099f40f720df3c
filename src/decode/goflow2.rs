//! goflow2's flow messages. Its Protobuf gives the same keys as its JSON, so that one
//! configuration reads either.

use super::binary::Cursor;
use super::formatting::{push_display, push_hex};
use super::protobuf::{Field, Kind, MessageType, Plan, Presence, ProtoSchema};
use super::record::Sink;
use super::selection::{ROOT, Selection};
use super::{MAX_RECORD_BYTES, Reason};

const SRC_ADDR: u64 = 6;
const DST_ADDR: u64 = 7;

/// The most useful first, since a list of a record's fields is cut short.
const FIELDS: [(&str, u64, Kind); 42] = [
    ("time_received_ns", 110, Kind::Unsigned),
    ("time_flow_start_ns", 111, Kind::Unsigned),
    ("time_flow_end_ns", 112, Kind::Unsigned),
    ("src_addr", SRC_ADDR, Kind::Bytes),
    ("dst_addr", DST_ADDR, Kind::Bytes),
    ("src_port", 21, Kind::Unsigned),
    ("dst_port", 22, Kind::Unsigned),
    ("proto", 20, Kind::Spelled(push_protocol)),
    ("etype", 30, Kind::Spelled(push_ether_type)),
    ("bytes", 9, Kind::Unsigned),
    ("packets", 10, Kind::Unsigned),
    ("sampling_rate", 3, Kind::Unsigned),
    ("sampler_address", 11, Kind::Bytes),
    ("type", 1, Kind::Spelled(push_flow_type)),
    ("sequence_num", 4, Kind::Unsigned),
    ("src_net", 16, Kind::PrefixOf(SRC_ADDR)),
    ("dst_net", 17, Kind::PrefixOf(DST_ADDR)),
    ("src_as", 14, Kind::Unsigned),
    ("dst_as", 15, Kind::Unsigned),
    ("next_hop", 12, Kind::Bytes),
    ("next_hop_as", 13, Kind::Unsigned),
    ("bgp_next_hop", 100, Kind::Bytes),
    ("in_if", 18, Kind::Unsigned),
    ("out_if", 19, Kind::Unsigned),
    ("src_mac", 27, Kind::Spelled(push_mac)),
    ("dst_mac", 28, Kind::Spelled(push_mac)),
    ("src_vlan", 33, Kind::Unsigned),
    ("dst_vlan", 34, Kind::Unsigned),
    ("vlan_id", 29, Kind::Unsigned),
    ("ip_tos", 23, Kind::Unsigned),
    ("ip_ttl", 25, Kind::Unsigned),
    ("ip_flags", 38, Kind::Unsigned),
    ("tcp_flags", 26, Kind::Unsigned),
    ("icmp_type", 31, Kind::Unsigned),
    ("icmp_code", 32, Kind::Unsigned),
    ("forwarding_status", 24, Kind::Unsigned),
    ("ipv6_flow_label", 37, Kind::Unsigned),
    ("fragment_id", 35, Kind::Unsigned),
    ("fragment_offset", 36, Kind::Unsigned),
    ("observation_domain_id", 70, Kind::Unsigned),
    ("observation_point_id", 71, Kind::Unsigned),
    ("ipv6_routing_header_seg_left", 106, Kind::Unsigned),
];
const LISTS: [(&str, u64, Kind); 8] = [
    ("as_path", 102, Kind::Unsigned),
    ("bgp_communities", 101, Kind::Unsigned),
    ("mpls_ttl", 80, Kind::Unsigned),
    ("mpls_label", 81, Kind::Unsigned),
    ("mpls_ip", 82, Kind::Bytes),
    ("layer_stack", 103, Kind::Spelled(push_layer)),
    ("layer_size", 104, Kind::Unsigned),
    ("ipv6_routing_header_addresses", 105, Kind::Bytes),
];

/// IANA's keywords for the protocol numbers from 0, with goflow2's words where IANA has none.
#[rustfmt::skip]
const PROTOCOLS: [&str; 146] = [
    "HOPOPT", "ICMP", "IGMP", "GGP", "IPv4", "ST", "TCP", "CBT", "EGP", "IGP", "BBN-RCC-MON",
    "NVP-II", "PUP", "ARGUS", "EMCON", "XNET", "CHAOS", "UDP", "MUX", "DCN-MEAS", "HMP", "PRM",
    "XNS-IDP", "TRUNK-1", "TRUNK-2", "LEAF-1", "LEAF-2", "RDP", "IRTP", "ISO-TP4", "NETBLT",
    "MFE-NSP", "MERIT-INP", "DCCP", "3PC", "IDPR", "XTP", "DDP", "IDPR-CMTP", "TP++", "IL", "IPv6",
    "SDRP", "IPv6-Route", "IPv6-Frag", "IDRP", "RSVP", "GRE", "DSR", "BNA", "ESP", "AH", "I-NLSP",
    "SWIPE", "NARP", "Min-IPv4", "TLSP", "SKIP", "IPv6-ICMP", "IPv6-NoNxt", "IPv6-Opts",
    "any-host-internal-protocol", "CFTP", "any-local-network", "SAT-EXPAK", "KRYPTOLAN", "RVD",
    "IPPC", "any-distributed-file-system", "SAT-MON", "VISA", "IPCV", "CPNX", "CPHB", "WSN", "PVP",
    "BR-SAT-MON", "SUN-ND", "WB-MON", "WB-EXPAK", "ISO-IP", "VMTP", "SECURE-VMTP", "VINES", "IPTM",
    "NSFNET-IGP", "DGP", "TCF", "EIGRP", "OSPFIGP", "Sprite-RPC", "LARP", "MTP", "AX.25", "IPIP",
    "MICP", "SCC-SP", "ETHERIP", "ENCAP", "any-private-encryption-scheme", "GMTP", "IFMP", "PNNI",
    "PIM", "ARIS", "SCPS", "QNX", "A/N", "IPComp", "SNP", "Compaq-Peer", "IPX-in-IP", "VRRP", "PGM",
    "any-0-hop-protocol", "L2TP", "DDX", "IATP", "STP", "SRP", "UTI", "SMP", "SM", "PTP",
    "ISIS over IPv4", "FIRE", "CRTP", "CRUDP", "SSCOPMCE", "IPLT", "SPS", "PIPE", "SCTP", "FC",
    "RSVP-E2E-IGNORE", "Mobility Header", "UDPLite", "MPLS-in-IP", "manet", "HIP", "Shim6", "WESP",
    "ROHC", "Ethernet", "AGGFRAG", "NSH",
];

fn schema() -> ProtoSchema {
    let field = |presence| {
        move |(name, number, kind): (&str, u64, Kind)| Field {
            number,
            name: name.to_owned(),
            kind,
            presence,
        }
    };
    let singles = FIELDS.into_iter().map(field(Presence::Implicit));
    let lists = LISTS.into_iter().map(field(Presence::Repeated));
    ProtoSchema {
        messages: vec![MessageType {
            fields: singles.chain(lists).collect(),
            ..MessageType::default()
        }],
        outermost: vec![0],
    }
}

pub fn plan(selection: &Selection) -> Plan {
    Plan::new(&schema(), 0, selection, ROOT)
}

pub fn field_names() -> Vec<String> {
    schema().field_names(0)
}

/// A brace is also the length 123, but the tag of the first field follows that.
pub fn is_json(bytes: &[u8]) -> bool {
    match bytes {
        [b'{', b'"', ..] | [b'[', b'{', ..] => true,
        [b'{' | b'[', next, ..] => next.is_ascii_whitespace(),
        _ => false,
    }
}

/// Reads flows that are each preceded by their length.
pub fn decode(plan: &Plan, bytes: &[u8], sink: &mut Sink) {
    let mut cursor = Cursor(bytes);
    while !cursor.is_empty() {
        let position = bytes.len() - cursor.0.len();
        let read = next_flow(&mut cursor).and_then(|flow| {
            let (selection, values) = sink.begin();
            plan.read(flow, selection, values)
        });
        if let Err(reason) = read {
            // No later length can be trusted.
            return sink.reject(position, reason);
        }
        sink.accept(position, "");
    }
}

fn next_flow<'a>(cursor: &mut Cursor<'a>) -> Result<&'a [u8], Reason> {
    let length = cursor.varint()?;
    if length == 0 || length > MAX_RECORD_BYTES as u64 {
        return Err(Reason::Undecodable);
    }
    let flow = cursor.take(length)?;
    // goflow2 ends each flow in a file with a line feed. No flow is that short.
    cursor.0 = cursor.0.strip_prefix(b"\n").unwrap_or(cursor.0);
    Ok(flow)
}

fn push_name(out: &mut String, names: &[&str], number: u64) {
    match usize::try_from(number).ok().and_then(|x| names.get(x)) {
        Some(name) => out.push_str(name),
        None => push_display(out, number),
    }
}

fn push_protocol(number: u64, out: &mut String) {
    out.push_str(match number {
        0..=145 => PROTOCOLS[number as usize],
        146..=252 => "unassigned",
        253 | 254 => "experimental",
        255 => "reserved",
        _ => "unknown",
    });
}

fn push_ether_type(number: u64, out: &mut String) {
    out.push_str(match number {
        0x0800 => "IPv4",
        0x0806 => "ARP",
        0x86dd => "IPv6",
        _ => "",
    });
}

fn push_flow_type(number: u64, out: &mut String) {
    let names = [
        "FLOWUNKNOWN",
        "SFLOW_5",
        "NETFLOW_V5",
        "NETFLOW_V9",
        "IPFIX",
    ];
    push_name(out, &names, number);
}

fn push_layer(number: u64, out: &mut String) {
    #[rustfmt::skip]
    let names = [
        "Ethernet", "IPv4", "IPv6", "TCP", "UDP", "MPLS", "Dot1Q", "ICMP", "ICMPv6", "GRE",
        "IPv6HeaderRouting", "IPv6HeaderFragment", "Geneve", "Teredo",
    ];
    match number {
        99 => out.push_str("Custom"),
        _ => push_name(out, &names, number),
    }
}

fn push_mac(number: u64, out: &mut String) {
    for byte in &number.to_be_bytes()[2..] {
        push_hex(out, &[*byte]);
        out.push(':');
    }
    out.pop();
}
