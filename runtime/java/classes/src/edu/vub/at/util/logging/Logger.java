package edu.vub.at.util.logging;

import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** A log on standard error. It shows warnings and worse, unless it is told otherwise. */
public class Logger {
    private static final List<String> PRIORITIES = List.of("DEBUG", "INFO", "WARN", "ERROR", "FATAL");
    private static final Map<String, Logger> LOGGERS = new ConcurrentHashMap<>();

    private final String name;
    private volatile int lowest = PRIORITIES.indexOf("WARN");

    private Logger(String name) {
        this.name = name;
    }

    /** The logger with this name. */
    public static Logger getInstance(String name) {
        return LOGGERS.computeIfAbsent(name, Logger::new);
    }

    /** Shows only the messages of this priority or a higher one. */
    public void setPriority(String priority) {
        int index = PRIORITIES.indexOf(priority.toUpperCase(Locale.ROOT));
        if (index < 0) throw new IllegalArgumentException(priority + " is not one of " + PRIORITIES);
        lowest = index;
    }

    public void debug(String message) { debug(message, null); }
    public void info(String message) { info(message, null); }
    public void warn(String message) { warn(message, null); }
    public void error(String message) { error(message, null); }
    public void fatal(String message) { fatal(message, null); }
    public void debug(String message, Throwable cause) { log("DEBUG", message, cause); }
    public void info(String message, Throwable cause) { log("INFO", message, cause); }
    public void warn(String message, Throwable cause) { log("WARN", message, cause); }
    public void error(String message, Throwable cause) { log("ERROR", message, cause); }
    public void fatal(String message, Throwable cause) { log("FATAL", message, cause); }

    private void log(String priority, String message, Throwable cause) {
        if (PRIORITIES.indexOf(priority) < lowest) return;
        System.err.println(priority + " " + name + ": " + message);
        if (cause != null) cause.printStackTrace();
    }
}
