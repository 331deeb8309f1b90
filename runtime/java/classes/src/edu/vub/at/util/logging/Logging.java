package edu.vub.at.util.logging;

/** The loggers that have names in AmbientTalk 2.23. */
public final class Logging {
    public static final Logger EventLoop_LOG = Logger.getInstance("at.eventloops");
    public static final Logger Actor_LOG = Logger.getInstance("at.eventloops.actors");
    public static final Logger RemoteRef_LOG = Logger.getInstance("at.eventloops.remoterefs");
    public static final Logger VirtualMachine_LOG = Logger.getInstance("at.eventloops.vm");
    public static final Logger Init_LOG = Logger.getInstance("at.init");
    public static final Logger Network_LOG = Logger.getInstance("at.network");

    private Logging() {}
}
