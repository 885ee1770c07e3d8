package loopback

import "testing"

func TestOnlyLocalhostAndLoopbackAddressesPass(t *testing.T) {
	for _, address := range []string{"localhost", "LocalHost:80", "127.0.0.1", "127.9.9.9:1", "[::1]", "[::1]:8080", "[::ffff:127.0.0.1]:1"} {
		if !Is(address) {
			t.Errorf("%q was refused", address)
		}
	}
	for _, address := range []string{"", ":8080", "0.0.0.0:80", "[::]:80", "192.0.2.1:80", "localhost.example", "127.0.0.1.example:80", "a@localhost", "@"} {
		if Is(address) {
			t.Errorf("%q passed", address)
		}
	}
}
