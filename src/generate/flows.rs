//! Network flows, and the ways to write one.

use std::net::Ipv4Addr;

use fastrand::Rng;
use prost::encoding::{WireType, encode_key, encode_varint};

use super::text::Append;
use super::zipf::Zipf;
use super::{Encoding, Traffic, scramble};

/// Where the spread flood goes, and where it comes from.
pub const FLOODED_NETWORK: &str = "203.0.113.0/24";
pub const FLOODING_NETWORK: &str = "198.18.0.0/16";
/// Where the flood on one host goes.
const TARGET: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 7);
pub const CSV_HEADER: &str = "time_ns,proto,src_addr,dst_addr,src_port,dst_port,packets,bytes";
pub const ADDRESSES: u32 = 4_000_000;
const SERVICES: [u16; 8] = [443, 443, 443, 443, 80, 80, 22, 53];

pub struct Flow {
    time_ns: u64,
    sequence: u32,
    udp: bool,
    source: Ipv4Addr,
    pub destination: Ipv4Addr,
    source_port: u16,
    destination_port: u16,
    packets: u32,
    bytes: u32,
}

impl Flow {
    pub fn draw(traffic: Traffic, index: u64, time_ms: i64, zipf: &Zipf, rng: &mut Rng) -> Self {
        let packets = 1 + (rng.u32(..64) >> rng.u32(..6));
        let destination_port = SERVICES[rng.usize(..SERVICES.len())];
        let mut flow = Self {
            time_ns: (time_ms.max(0) as u64).saturating_mul(1_000_000),
            sequence: index as u32,
            udp: destination_port == 53,
            // 100.64.0.0/10 and 10.0.0.0/10 belong to nobody.
            source: host(0x6440_0000, zipf.draw(rng)),
            destination: host(0x0a00_0000, zipf.draw(rng) + 1_000),
            source_port: rng.u16(32_768..61_000),
            destination_port,
            packets,
            bytes: packets * rng.u32(40..=1500),
        };
        match traffic {
            Traffic::Usual => {}
            Traffic::Flood => flow.join_flood(rng),
            Traffic::SpreadFlood => {
                flow.destination = Ipv4Addr::new(203, 0, 113, rng.u8(..));
                flow.source = Ipv4Addr::new(198, 18, rng.u8(..), rng.u8(..));
                (flow.udp, flow.bytes) = (true, packets * 1400);
            }
            Traffic::Distinct => {
                flow.source = scramble(!flow.sequence).into();
                flow.destination = scramble(flow.sequence).into();
            }
        }
        flow
    }

    /// Half of the flood comes off three DNS reflectors, and half from spoofed sources.
    fn join_flood(&mut self, rng: &mut Rng) {
        self.destination = TARGET;
        self.udp = true;
        self.bytes = self.packets * 1400;
        if rng.bool() {
            self.source = Ipv4Addr::new(198, 51, 100, [9, 9, 9, 23, 23, 77][rng.usize(..6)]);
            self.source_port = 53;
        } else {
            self.source = host(0x6440_0000, rng.u32(..));
        }
    }

    pub fn write(&self, encoding: Encoding, out: &mut Vec<u8>) {
        match encoding {
            Encoding::Json => self.write_json(out),
            Encoding::Csv => self.write_csv(out),
            Encoding::Goflow2Json => self.write_goflow2_json(out),
            Encoding::Goflow2Protobuf => self.write_goflow2_protobuf(out),
        }
    }

    fn protocol(&self) -> &'static str {
        if self.udp { "udp" } else { "tcp" }
    }

    fn write_json(&self, out: &mut Vec<u8>) {
        out.text(r#"{"time_ns":"#).number(self.time_ns);
        out.text(r#","proto":""#).text(self.protocol());
        out.text(r#"","src_addr":""#).address(self.source);
        out.text(r#"","dst_addr":""#).address(self.destination);
        out.text(r#"","src_port":"#).number(self.source_port);
        out.text(r#","dst_port":"#).number(self.destination_port);
        out.text(r#","packets":"#).number(self.packets);
        out.text(r#","bytes":"#).number(self.bytes).text("}");
    }

    fn write_csv(&self, out: &mut Vec<u8>) {
        out.number(self.time_ns).text(",");
        out.text(self.protocol()).text(",");
        out.address(self.source).text(",");
        out.address(self.destination).text(",");
        out.number(self.source_port).text(",");
        out.number(self.destination_port).text(",");
        out.number(self.packets).text(",").number(self.bytes);
    }

    fn write_goflow2_json(&self, out: &mut Vec<u8>) {
        out.text(r#"{"type":"NETFLOW_V9","time_received_ns":"#);
        out.number(self.time_ns);
        out.text(r#","sequence_num":"#).number(self.sequence);
        out.text(r#","sampling_rate":0,"sampler_address":"192.0.2.1""#);
        out.text(r#","time_flow_start_ns":"#).number(self.time_ns);
        out.text(r#","time_flow_end_ns":"#).number(self.time_ns);
        out.text(r#","bytes":"#).number(self.bytes);
        out.text(r#","packets":"#).number(self.packets);
        out.text(r#","src_addr":""#).address(self.source);
        out.text(r#"","dst_addr":""#).address(self.destination);
        out.text(r#"","etype":"IPv4","proto":""#);
        out.text(if self.udp { "UDP" } else { "TCP" });
        out.text(r#"","src_port":"#).number(self.source_port);
        out.text(r#","dst_port":"#).number(self.destination_port);
        out.text(concat!(
            r#","in_if":1,"out_if":2,"src_mac":"00:00:5e:00:53:01","dst_mac":"00:00:5e:00:53:02","#,
            r#""src_vlan":0,"dst_vlan":0,"vlan_id":0,"ip_tos":0,"forwarding_status":0,"ip_ttl":0,"#,
            r#""ip_flags":0,"tcp_flags":0,"icmp_type":0,"icmp_code":0,"ipv6_flow_label":0,"#,
            r#""fragment_id":0,"fragment_offset":0,"src_as":0,"dst_as":0,"next_hop":"","#,
            r#""next_hop_as":0,"src_net":"100.64.0.0/10","dst_net":"0.0.0.0/0","bgp_next_hop":"","#,
            r#""bgp_communities":[],"as_path":[],"mpls_ttl":[],"mpls_label":[],"#,
            r#""observation_domain_id":0,"observation_point_id":0}"#,
        ));
    }

    fn write_goflow2_protobuf(&self, out: &mut Vec<u8>) {
        let length_at = out.len();
        out.push(0);
        for (field, address) in [
            (6, self.source),
            (7, self.destination),
            (11, Ipv4Addr::new(192, 0, 2, 1)),
        ] {
            encode_key(field, WireType::LengthDelimited, out);
            out.push(4);
            out.extend_from_slice(&address.octets());
        }
        for (field, value) in [
            (1, 3), // NETFLOW_V9
            (4, self.sequence.into()),
            (9, self.bytes.into()),
            (10, self.packets.into()),
            (18, 1),
            (19, 2),
            (20, if self.udp { 17 } else { 6 }),
            (21, self.source_port.into()),
            (22, self.destination_port.into()),
            (30, 0x800), // IPv4
            (110, self.time_ns),
            (111, self.time_ns),
            (112, self.time_ns),
        ] {
            encode_key(field, WireType::Varint, out);
            encode_varint(value, out);
        }
        // The message is always under 128 bytes, so its length is a varint of one byte.
        out[length_at] = (out.len() - length_at - 1) as u8;
    }
}

/// A different address of a /10 for each rank below 2^22.
fn host(network: u32, rank: u32) -> Ipv4Addr {
    (network | (scramble(rank) & 0x3f_ffff)).into()
}
