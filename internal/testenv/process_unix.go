//go:build unix

package testenv

import (
	"errors"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

type account struct{ uid, gid uint32 }

// unprivileged returns whom to run a server as that refuses to run as root, or
// nil if the current user will do.
func unprivileged() *account {
	if os.Geteuid() != 0 {
		return nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		if u, err := user.Lookup(name); err == nil {
			uid, uidErr := strconv.ParseUint(u.Uid, 10, 32)
			gid, gidErr := strconv.ParseUint(u.Gid, 10, 32)
			if uidErr == nil && gidErr == nil {
				return &account{uint32(uid), uint32(gid)}
			}
		}
	}
	return &account{65534, 65534}
}

// tempDir makes a folder that the account owns and can reach.
func (a *account) tempDir() (string, error) {
	if a == nil {
		return os.MkdirTemp("", "freshet-")
	}
	parent := os.TempDir()
	for dir := parent; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if info, err := os.Stat(dir); err != nil || info.Mode()&0o001 == 0 {
			parent = "/tmp"
		}
	}
	dir, err := os.MkdirTemp(parent, "freshet-")
	if err != nil {
		return "", err
	}
	return dir, os.Chown(dir, int(a.uid), int(a.gid))
}

// detach gives cmd a process group of its own, so that a signal to the test's
// group leaves the reaper to do its work.
func detach(cmd *exec.Cmd, as *account) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if as != nil {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: as.uid, Gid: as.gid}
	}
}

// collect reports whether p has exited, and if so releases it.
func collect(p *os.Process) bool {
	pid, err := syscall.Wait4(p.Pid, nil, syscall.WNOHANG, nil)
	if pid == 0 || errors.Is(err, syscall.EINTR) {
		return false
	}
	_ = p.Release()
	return true
}
