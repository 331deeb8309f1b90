-- The twin of richards.at.
local DEFAULT_SIZE = 300
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local bit = require("bit")

local IDLER, WORKER, HANDLER_A, HANDLER_B, DEVICE_A, DEVICE_B = 1, 2, 3, 4, 5, 6
local DEVICE_PACKET, WORK_PACKET = 1, 2
local DATA_LENGTH = 4
local FEEDBACK_BITS = 0xd008

local function class()
  local methods = {}
  methods.__index = methods
  return methods
end

local function append(packet, queue)
  packet.link = nil
  if not queue then return packet end
  local last = queue
  while last.link do last = last.link end
  last.link = packet
  return queue
end

local Task = class()

function Task.new(link, address, priority, input, behaviour)
  return setmetatable({
    link = link, address = address, priority = priority, input = input, behaviour = behaviour,
    pending = input ~= nil, waiting = address ~= IDLER, held = false,
  }, Task)
end

function Task:is_blocked() return self.held or (self.waiting and not self.pending) end

function Task:accept(packet, sender)
  if not self.input then
    self.input, self.pending = packet, true
    return self.priority > sender.priority and self or sender
  end
  self.input = append(packet, self.input)
  return sender
end

function Task:run()
  local packet
  if self.waiting and self.pending then
    packet = self.input
    self.input = packet.link
    self.pending, self.waiting = self.input ~= nil, false
  end
  return self.behaviour:step(packet)
end

local Scheduler = class()

function Scheduler:add(address, priority, input, behaviour)
  self.first = Task.new(self.first, address, priority, input, behaviour)
  self.tasks[address] = self.first
end

function Scheduler:hold()
  self.holds = self.holds + 1
  self.current.held = true
  return self.current.link
end

function Scheduler:wait()
  self.current.waiting = true
  return self.current
end

function Scheduler:release(address)
  local task = self.tasks[address]
  task.held = false
  return task.priority > self.current.priority and task or self.current
end

function Scheduler:queue(packet)
  local task = self.tasks[packet.address]
  self.queued = self.queued + 1
  packet.link, packet.address = nil, self.current.address
  return task:accept(packet, self.current)
end

function Scheduler:schedule()
  self.current = self.first
  while self.current do
    if self.current:is_blocked() then
      self.current = self.current.link
    else
      self.current = self.current:run()
    end
  end
end

local Idler = class()

function Idler.new(scheduler)
  return setmetatable({ scheduler = scheduler, control = 1, count = 10000 }, Idler)
end

function Idler:step()
  self.count = self.count - 1
  if self.count == 0 then return self.scheduler:hold() end
  local even = bit.band(self.control, 1) == 0
  self.control = bit.rshift(self.control, 1)
  if even then return self.scheduler:release(DEVICE_A) end
  self.control = bit.bxor(self.control, FEEDBACK_BITS)
  return self.scheduler:release(DEVICE_B)
end

local Worker = class()

function Worker.new(scheduler)
  return setmetatable({ scheduler = scheduler, destination = HANDLER_A, letter = 0 }, Worker)
end

function Worker:step(packet)
  if not packet then return self.scheduler:wait() end
  self.destination = self.destination == HANDLER_A and HANDLER_B or HANDLER_A
  packet.address, packet.datum = self.destination, 1
  for i = 1, DATA_LENGTH do
    self.letter = self.letter % 26 + 1
    packet.data[i] = 64 + self.letter
  end
  return self.scheduler:queue(packet)
end

local Handler = class()

function Handler.new(scheduler) return setmetatable({ scheduler = scheduler }, Handler) end

function Handler:step(packet)
  if packet then
    if packet.kind == WORK_PACKET then
      self.work = append(packet, self.work)
    else
      self.devices = append(packet, self.devices)
    end
  end
  if not self.work then return self.scheduler:wait() end
  if self.work.datum > DATA_LENGTH then return self:return_work() end
  return self:send_datum()
end

function Handler:return_work()
  local finished = self.work
  self.work = finished.link
  return self.scheduler:queue(finished)
end

function Handler:send_datum()
  local carrier, work = self.devices, self.work
  if not carrier then return self.scheduler:wait() end
  self.devices = carrier.link
  carrier.datum = work.data[work.datum]
  work.datum = work.datum + 1
  return self.scheduler:queue(carrier)
end

local Device = class()

function Device.new(scheduler) return setmetatable({ scheduler = scheduler }, Device) end

function Device:step(packet)
  if packet then
    self.kept = packet
    return self.scheduler:hold()
  end
  local finished = self.kept
  if not finished then return self.scheduler:wait() end
  self.kept = nil
  return self.scheduler:queue(finished)
end

local function packets(count, address, kind)
  if count == 0 then return nil end
  local link = packets(count - 1, address, kind)
  return { link = link, address = address, kind = kind, datum = 1, data = { 0, 0, 0, 0 } }
end

local function simulate()
  local scheduler = setmetatable({ tasks = {}, queued = 0, holds = 0 }, Scheduler)
  scheduler:add(IDLER, 0, nil, Idler.new(scheduler))
  scheduler:add(WORKER, 1000, packets(2, WORKER, WORK_PACKET), Worker.new(scheduler))
  scheduler:add(HANDLER_A, 2000, packets(3, DEVICE_A, DEVICE_PACKET), Handler.new(scheduler))
  scheduler:add(HANDLER_B, 3000, packets(3, DEVICE_B, DEVICE_PACKET), Handler.new(scheduler))
  scheduler:add(DEVICE_A, 4000, nil, Device.new(scheduler))
  scheduler:add(DEVICE_B, 5000, nil, Device.new(scheduler))
  scheduler:schedule()
  return check(scheduler.queued, 23246) + check(scheduler.holds, 9297)
end

local total = 0
for _ = 1, size do total = total + simulate() end
print(string.format("size %d: %d", size, total))
