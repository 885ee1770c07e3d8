package testenv

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// reaperScript outlives this process. It remembers the last process id that it
// was sent, and when its input ends it ends that process and removes the folder.
const reaperScript = `
while read -r line; do pid=$line; done
if [ -n "$pid" ]; then
	kill -"$2" "$pid"
	kill -CONT "$pid"
	n=0
	while [ $n -lt 30 ] && kill -0 "$pid"; do sleep 0.1; n=$((n + 1)); done
fi
rm -rf "$1"`

// A process is a server program with a folder and a port, which it keeps across
// restarts. It uses no goroutine, so it does not upset leak checks.
type process struct {
	dir     string
	port    int
	account *account       // whom to run as; nil for the current user
	crash   syscall.Signal // ends the server and its children at once
	ready   string         // what the server logs once it listens
	command func() (*exec.Cmd, error)

	running *os.Process
	reaper  *exec.Cmd
	toReap  io.WriteCloser
}

// prepare makes the folder and starts its reaper.
func (p *process) prepare() error {
	dir, err := p.account.tempDir()
	if err != nil {
		return err
	}
	p.dir = dir
	p.reaper = exec.Command("/bin/sh", "-c", reaperScript, "reaper", dir, strconv.Itoa(int(p.crash)))
	detach(p.reaper, nil)
	if p.toReap, err = p.reaper.StdinPipe(); err == nil {
		err = p.reaper.Start()
	}
	if err != nil {
		return errors.Join(err, os.RemoveAll(dir))
	}
	return nil
}

// own prepares the process, and removes it when t ends.
func (p *process) own(t T) {
	t.Helper()
	check(t, "making a folder", p.prepare())
	t.Cleanup(func() {
		check(t, "removing a server", errors.Join(p.stop(p.crash), p.toReap.Close(), p.reaper.Wait()))
	})
}

func (p *process) addr() string { return loopback(p.port) }

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// run runs a set-up command to its end, as the server's user.
func (p *process) run(path string, args ...string) error {
	cmd := exec.Command(path, args...)
	cmd.Dir = p.dir
	detach(cmd, p.account)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", path, err, out)
	}
	return nil
}

// startOnFreePort tries again if another process takes the port first.
func (p *process) startOnFreePort() (err error) {
	for range 3 {
		if p.port, err = freePort(); err != nil {
			return err
		}
		if err = p.start(); err == nil {
			break
		}
	}
	return err
}

func (p *process) start() error {
	cmd, err := p.command()
	if err != nil {
		return err
	}
	log, err := os.Create(filepath.Join(p.dir, "server.log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.dir, log, log
	detach(cmd, p.account)
	if err := cmd.Start(); err != nil {
		return err
	}
	p.running = cmd.Process
	fmt.Fprintln(p.toReap, p.running.Pid)

	for start := time.Now(); !strings.Contains(p.log(), p.ready); time.Sleep(5 * time.Millisecond) {
		if p.exited() || time.Since(start) > patience {
			return errors.Join(fmt.Errorf("%s did not start:\n%s", cmd.Path, p.log()), p.stop(p.crash))
		}
	}
	return nil
}

func (p *process) log() string {
	text, _ := os.ReadFile(filepath.Join(p.dir, "server.log"))
	return string(text)
}

func (p *process) exited() bool {
	if p.running != nil && collect(p.running) {
		p.running = nil
		fmt.Fprintln(p.toReap)
	}
	return p.running == nil
}

// stop does nothing if the server is not running.
func (p *process) stop(signal syscall.Signal) error {
	if p.exited() {
		return nil
	}
	if err := p.running.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	for start := time.Now(); !p.exited(); time.Sleep(2 * time.Millisecond) {
		if time.Since(start) > patience {
			return errors.Join(fmt.Errorf("the server did not stop:\n%s", p.log()), p.running.Kill())
		}
	}
	return nil
}

// FreeAddr returns a loopback address for a listener that may close and open again.
func FreeAddr(t T) string {
	t.Helper()
	port, err := freePort()
	check(t, "choosing a port", err)
	return loopback(port)
}

// freePort picks from below the range that outgoing connections use, so that
// the port is still free when a server restarts. A Redis cluster node also
// listens 10,000 higher.
func freePort() (int, error) {
	free := func(port int) bool {
		l, err := net.Listen("tcp", loopback(port))
		return err == nil && l.Close() == nil
	}
	for range 100 {
		if port := 10000 + rand.IntN(10000); free(port) && free(port+10000) {
			return port, nil
		}
	}
	return 0, errors.New("no free loopback port")
}
